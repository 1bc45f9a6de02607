"""Noticing that progress has stalled, and finding out why the gradient does not reach `tol`."""

import math

from lazytaylor._core.interfaces import Step
from lazytaylor._core.records import Point, Setting
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import norm
from lazytaylor._derivatives.evaluator import CountedEvaluator
from lazytaylor._derivatives.noise_estimation import CLEARLY
from lazytaylor._termination.classification import AT_THE_EDGE, NO_PROGRESS
from lazytaylor._termination.gradient_check import settle_mismatch, steepest_direction

_PATIENCE = 8  # idle steps before the first inquiry; it doubles with each, to bound their cost
_MOST_PATIENCE = 128
# So many in a row that find no cause end the run. Free steps get twice as many: it may be their
# tensor that is at fault, which the safeguard needs time to put right.
_INQUIRIES = 3
_BETTER = 0.9


class StallWatch:
    """Counts idle steps: repeats and those too small to show, if neither f nor ∇f improves."""

    def __init__(self, oracle: CountedEvaluator, setting: Setting, gives_up: bool) -> None:
        self._oracle = oracle
        self._has_gradient = setting.oracle_order > 0
        self._tol = setting.tol
        self._gives_up = gives_up
        self._least_f = self._least_norm = math.inf
        self._patience = _PATIENCE
        self._idle = self._inquiries = self._outside = self._calls = 0
        self._gradient_noise = 0.0

    def is_stalled(self, step: Step, best: Point) -> bool:
        """Whether it is time for an inquiry. Raises `Stop` when they have been to no avail."""
        oracle = self._oracle
        move = step.trial.x - step.origin.x
        is_short = oracle.scale.is_short(move)
        # A wild step is no sign of an edge; a short one that is still outside is.
        outside = not step.trial.finite and oracle.scale.is_short(move, power=0.5)
        self._outside = self._patience if outside else max(self._outside - 1, 0)
        if best.f < self._least_f - CLEARLY * oracle.noise.error(best.f):
            self._least_f, self._least_norm = best.f, math.inf
            is_large = not is_short or step.decrease > (1 - _BETTER) * abs(step.origin.f)
            if step.decrease > step.blur and is_large:
                self._idle = self._inquiries = 0
        grad_norm = step.trial.grad_norm
        if grad_norm < _BETTER * self._least_norm:
            if math.isfinite(self._least_norm):
                self._idle = self._inquiries = 0
            self._least_norm = grad_norm
        repeated, self._calls = self._calls == oracle.calls, oracle.calls
        if not is_short and step.proposal.predicted > step.blur and not repeated:
            return False

        self._idle += 1
        if self._gives_up and self._inquiries >= _INQUIRIES * (2 if step.block.free else 1):
            raise self._dead_end(best)
        if self._idle < self._patience:
            return False
        self._idle, self._patience = 0, min(2 * self._patience, _MOST_PATIENCE)
        self._inquiries += 1
        if self._outside:
            raise Stop(Status.NOT_FINITE, AT_THE_EDGE)
        return True

    def inquire(self, best: Point) -> bool:
        """Raise `Stop` if `tol` cannot be met. True if the oracle's accuracy was put right."""
        oracle, noise = self._oracle, self._oracle.noise
        doubt = noise.blur(best.f) if self._has_gradient else 0.0
        changed = oracle.survey.noise(best)
        self._gradient_noise = oracle.survey.gradient_noise
        if self._has_gradient and best.grad_norm <= CLEARLY * self._gradient_noise:
            raise self._noise_floor(best)
        if changed and CLEARLY * noise.value >= doubt:
            oracle.refine()
            return True
        if not self._has_gradient:
            return self._inquire_of_differences(best)
        if not settle_mismatch(oracle, best, steepest_direction(oracle, best), False):
            return False
        self._gradient_noise = best.grad_norm
        return True

    def _inquire_of_differences(self, best: Point) -> bool:
        truncation, rounding = self._oracle.central_error(best)
        if (truncation > CLEARLY * rounding).any() and self._inquiries < _INQUIRIES:
            self._oracle.scale.shorten()
            self._oracle.refine()
            return True
        if not best.grad_norm > CLEARLY * norm(truncation + rounding):
            raise self._noise_floor(best)
        return False

    def _noise_floor(self, best: Point) -> Stop:
        return Stop(
            Status.NOISE,
            f"tol={self._tol:g} is below the noise: neither f nor its gradient (norm "
            f"{best.grad_norm:.2g}) has digits left. Raise tol, leave it out, or compute them "
            "more accurately.",
        )

    def _dead_end(self, best: Point) -> Stop:
        # An inquiry sees the noise at one place; along the way it may well be larger.
        if not self._has_gradient or best.grad_norm <= 1e3 * self._gradient_noise:
            return self._noise_floor(best)
        return Stop(Status.STALLED, f"{NO_PROGRESS} If the Lipschitz constant is fixed, raise it.")
