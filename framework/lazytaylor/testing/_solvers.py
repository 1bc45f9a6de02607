"""Check that a solver descends, leaves its model unchanged, and describes its step truthfully."""

from collections.abc import Iterator
from math import factorial

import numpy as np

from lazytaylor._core.interfaces import SubproblemSolver
from lazytaylor._core.model import Model, Proposal
from lazytaylor._core.records import Setting
from lazytaylor._core.tensors import Array, DenseTensor, norm, symmetrize
from lazytaylor.testing._assertions import ROUNDING, require
from lazytaylor.testing._problems import USUAL_SIZE, Cosines, models_of_a_run, run_twice

_SUSPECT, _WRONG = 1.25, 3.0  # factors by which a prediction is off
_HEIGHT = 0.7  # at a curvature of 1, a line search that tries 2 would oscillate for ever
_MISSES = (
    "it misses the paper's conditions on a benign model; if that is by design, set "
    "`certifies = False`"
)


class _Checked(SubproblemSolver):
    """This wrapper checks what a solver must do on any model, also within a run."""

    def __init__(self, solver: SubproblemSolver) -> None:
        self._solver = solver

    def start(self, setting: Setting) -> None:
        self._solver.setting = setting
        self._solver.start(setting)

    def solve(self, model: Model) -> Proposal:
        before = _contents(model)
        proposal = self._solver.solve(model)
        require(isinstance(proposal, Proposal), "`solve` must return `model.propose(step)`")
        after = _contents(model)
        for name, was in before.items():
            is_kept = np.array_equal(was, after.get(name, ()), equal_nan=True)
            require(is_kept, f"it writes to {name}, which later steps use; work on a copy")
        step = proposal.step
        is_vector = np.shape(step) == (model.tensor.n,)
        require(is_vector and np.isfinite(step).all(), f"the step is {step}")
        if proposal.certified and not model.propose(step).certified:
            _check_certificate(model, step)
        return proposal


def check_solver(solver: SubproblemSolver, setting: Setting) -> Iterator[str]:
    checked, is_usual = _Checked(solver), setting.n == USUAL_SIZE
    if setting.has_sparse_jacobian:  # such a model can only come from a run
        benign = convex = hard = models_of_a_run(setting)
    else:
        benign = list(_benign_models(setting, 10 if is_usual else 2))
        convex, hard = list(_convex_models(setting)), list(_hard_models(setting))
    checked.start(setting)
    for model in benign:
        proposal = checked.solve(model)
        require(proposal.predicted > 0, "the step promises no decrease")
        if solver.certifies and not proposal.certified:
            require(not is_usual, _MISSES)
            yield _MISSES
    yield from _check_predictions(checked, convex)
    for model in hard:
        checked.solve(model)
    if is_usual:
        run_twice(Cosines(setting.n, height=_HEIGHT), setting, method="paper", solver=checked)


def _contents(model: Model) -> dict[str, Array]:
    tensor = model.tensor
    parts = {"the tensor": tensor.dense(), "the model's σ": model.sigma}
    parts |= {f"the derivative of order {i}": d for i, d in enumerate(model.derivatives, 1)}
    parts["the tensor's scale"] = 1.0 if tensor.scale is None else tensor.scale
    if tensor.order == 2 and not tensor.is_implicit:
        parts["the tensor's spectrum"] = np.hstack([np.ravel(part) for part in tensor.spectrum])
    return {name: np.array(part) for name, part in parts.items()}


def _check_certificate(model: Model, step: Array) -> None:
    """Check the paper's conditions, with more allowance for rounding than `Model.propose`."""
    p, grad_norm = model.order, norm(model.gradient(step))
    allowed = model.sigma / (2 * factorial(p)) * norm(step) ** p
    false = "it certifies a step that fails the conditions"
    require(model.value(step) <= 0, f"{false}: the model rises by {model.value(step):.2g}")
    require(
        grad_norm <= allowed + ROUNDING * norm(model.slope),
        f"{false}: ‖∇M‖ is {grad_norm:.2g}, and may be {allowed:.2g}. `model.propose` can tell",
    )


def _check_predictions(solver: SubproblemSolver, models: list[Model]) -> Iterator[str]:
    """Check `predicted` on models whose higher terms are small.

    It should be near the model's decrease, with or without the regularization term.
    """
    answers = [(model, solver.solve(model)) for model in models]
    # An iterative solver may return no step if the gradient is below its tolerance.
    answers = [(model, proposal) for model, proposal in answers if proposal.step.any()]
    predictions = [float(proposal.predicted) for _, proposal in answers]
    if len(predictions) > 1:
        require(len(set(predictions)) > 1, f"`predicted` is constant: {predictions[0]:.3g}")
    for model, (step, predicted, _) in answers:
        least, most = -model.value(step), -model.smooth_value(step)
        require(most > 0, f"the step leads uphill: the model rises by {-most:.3g}")
        notice = (
            f"`predicted` is {predicted:.3g}, which is {predicted / most:.3g} times the decrease "
            "of the model's Taylor terms; σ is fitted to it, so take it from `model.propose`"
        )
        require(least / _WRONG <= predicted <= _WRONG * most, notice)
        if not least / _SUSPECT <= predicted <= _SUSPECT * most:
            yield notice


def _model(parts: list[Array], sigma: float) -> Model:
    return Model(parts[:-1], DenseTensor(parts[-1], symmetric=True), float(sigma))


def _random_parts(setting: Setting, random: np.random.Generator) -> list[Array]:
    shapes = [(setting.n,) * order for order in range(1, setting.order + 1)]
    return [symmetrize(random.standard_normal(shape)) for shape in shapes]


def _benign_models(setting: Setting, each: int) -> Iterator[Model]:
    random = np.random.default_rng(0)
    for sigma in np.repeat([0.1, 1.0, 100.0], each):
        parts = _random_parts(setting, random)
        for part in parts:  # a run hands out both kinds, so the other models stay writable
            part.flags.writeable = False
        yield _model(parts, sigma)


def _convex_models(setting: Setting) -> Iterator[Model]:
    """Yield convex models whose steps are short, and whose decreases range from tiny to large."""
    for height, grad_norm, sigma in ((1, 1e-2, 1), (1, 1e-5, 1), (1e7, 1e-2, 1), (1, 1e-2, 1e3)):
        parts = _convex_parts(setting, grad_norm, condition=3)
        yield _model([height * part for part in parts], height * sigma)


def _hard_models(setting: Setting) -> Iterator[Model]:
    """Yield ill-conditioned or nearly solved models, which expose a solver that stops early."""
    for grad_norm, condition in ((1e-6, 10), (1e-3, 1e2), (1, 1e4), (1e3, 1e4)):
        yield _model(_convex_parts(setting, grad_norm, condition), 1.0)


def _convex_parts(setting: Setting, grad_norm: float, condition: float) -> list[Array]:
    parts = _random_parts(setting, np.random.default_rng(1))
    parts = [part / norm(part) for part in parts]
    parts[0] *= grad_norm
    if len(parts) > 1:
        rotation = np.linalg.eigh(parts[1])[1]
        parts[1] = symmetrize(rotation * np.geomspace(1, condition, setting.n) @ rotation.T)
    return parts
