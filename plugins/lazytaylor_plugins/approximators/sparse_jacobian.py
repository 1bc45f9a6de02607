"""The Gauss–Newton model of a Jacobian J that is too large to be stored dense.

Schubert's update (1970) is Broyden's for each row of J, restricted to the row's nonzero entries.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lazytaylor import Array, Block, Evaluator, Point, Setting, Step, Tensor
from lazytaylor_plugins.approximators.residual_model import ResidualTensor
from lazytaylor_plugins.approximators.residuals import ResidualApproximator


@dataclass
class SparseJacobian(ResidualApproximator):
    """The Gauss–Newton model of a sparse Jacobian.

    One that costs probes follows Schubert's update, for as long as a step lowers log f by more
    than the calls since those probes have on average. Without `lazy`, it is always fresh.
    """

    takes_sparse = True

    lazy: bool = True

    def refusal(self, setting: Setting) -> str | None:
        if setting.structure.kind != "sparse_squares":
            return "it needs residuals with jac_sparsity, or with a Jacobian"
        return None if setting.order == 1 else f"it needs order=1, not {setting.order}"

    def memory(self, setting: Setting) -> int:
        return 8 * 32 * setting.n * (1 + (setting.structure.colours or 0))

    def build(self, point: Point, block: Block, oracle: Evaluator) -> Tensor:
        self._first_f, self._calls = point.f, 1 + (self.setting.structure.colours or 0)
        return self._tensor(point, self._fresh_jacobian(point, oracle), None, self._scale(point))

    def update(self, step: Step, accepted: bool, oracle: Evaluator) -> Tensor:
        tensor, origin, trial = step.model.tensor, step.origin, step.trial
        assert isinstance(tensor, ResidualTensor)
        self._calls += 1
        if not (accepted and self._is_worth_keeping(origin, trial)):
            return self.build(trial if accepted else origin, step.block, oracle)
        assert trial.residuals is not None
        jacobian, move = tensor.jacobian, trial.x - origin.x
        error = trial.residuals - tensor.residuals - jacobian @ move
        directions = (jacobian != 0) @ sparse.diags_array(move / tensor.units**2)
        shares = np.nan_to_num(error / (directions @ move), posinf=0, neginf=0)
        return self._tensor(
            trial, jacobian + sparse.diags_array(shares) @ directions, None, self._scale(trial)
        )

    def _is_worth_keeping(self, origin: Point, trial: Point) -> bool:
        if not (self.lazy and self.setting.workers <= (self.setting.structure.colours or 0)):
            return False
        mean_rate = np.log(np.divide(self._first_f, trial.f)) / self._calls
        return bool(np.log(np.divide(origin.f, trial.f)) >= mean_rate)

    def _column_norms(self, jacobian: Array) -> Array:
        return np.asarray(np.sqrt((jacobian * jacobian).sum(axis=0)))
