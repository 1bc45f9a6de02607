"""An example plugin: `approximator=central_fd`, and a listener."""

import sys
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult

import lazytaylor as lt


@dataclass
class CentralFD(lt.TensorApproximator):
    """Central differences: twice the probes, for an error of order h²."""

    stretch: float = 1.0  # a field is an option: approximator.stretch=0.5

    def build(self, point: lt.Point, block: lt.Block, oracle: lt.Evaluator) -> lt.Tensor:
        order = self.setting.order
        steps = oracle.fd_steps(point.x, self.stretch * block.fd_step)
        probes = point.x + np.vstack([np.diag(steps), -np.diag(steps)])
        ahead, behind = np.split(oracle.derivative(probes, order - 1), 2)  # one parallel batch
        slices = ((ahead - behind).T / (2 * steps)).T
        if not np.isfinite(slices).all():  # a probe left f's domain, so go one-sided
            slices = oracle.differences(point, order, block.fd_step)
        return lt.DenseTensor(slices)


@lt.hookimpl
def lazytaylor_approximators() -> dict[str, type]:
    return {"central_fd": CentralFD}


@lt.hookimpl
def lazytaylor_finish(result: OptimizeResult) -> None:
    """A listener: it hears of every run while the plugin is installed."""
    probes = result.calls_by_purpose["probe"]
    print(f"lazytaylor-central: {probes} of {result.ncalls} calls were probes", file=sys.stderr)
