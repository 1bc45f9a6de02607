"""The minimizer of the cubic model ⟨g, s⟩ + ⟨Ts, s⟩/2 + σ‖s‖³/6 (Nesterov and Polyak, 2006)."""

from dataclasses import dataclass

from lazytaylor import Model, Proposal, Setting, SubproblemSolver
from lazytaylor_plugins.solvers.secular import minimize_regularized, predicted_decrease
from lazytaylor_plugins.solvers.subspaces import minimize_in_subspaces


@dataclass
class Cubic(SubproblemSolver):
    """The global minimizer of the cubic model, hard case included.

    The tensor keeps its eigendecomposition, so a lazy step costs O(n²), and O(nk) at rank k. With
    a sparse or implicit one it is `krylov`, run until the paper's conditions hold.
    """

    def refusal(self, setting: Setting) -> str | None:
        return None if setting.order == 2 else f"it needs order=2, not {setting.order}"

    def solve(self, model: Model) -> Proposal:
        if model.tensor.is_implicit:
            return minimize_in_subspaces(model, 0.0)
        gradient = model.slope
        step, shift = minimize_regularized(gradient, model.tensor.spectrum, model.sigma, order=2)
        predicted = predicted_decrease(gradient, step, shift)
        return Proposal(step, predicted, True) if predicted > 0 else model.propose(step)


@dataclass
class Krylov(Cubic):
    """Conjugate gradients on the cubic model, with the tensor's own preconditioner.

    It may stop once the step is right to about `tolerance`. With a tensor that has an
    eigendecomposition it is `cubic`.
    """

    certifies = False

    tolerance: float = 0.05

    def refusal(self, setting: Setting) -> str | None:
        if not 0 <= self.tolerance < 1:
            return f"solver.tolerance must be in [0, 1), not {self.tolerance}"
        return super().refusal(setting)

    def solve(self, model: Model) -> Proposal:
        if model.tensor.is_implicit:
            return minimize_in_subspaces(model, self.tolerance)
        return super().solve(model)
