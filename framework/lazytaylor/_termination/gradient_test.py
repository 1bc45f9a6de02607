"""The paper's stopping test ‖∇f‖ ≤ `tol`, and its second-order form with `curvature_tol`."""

from dataclasses import replace

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.status import Status
from lazytaylor._core.tensors import Array, norm, symmetrize
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.decision import Ending
from lazytaylor._termination.messages import AT_THE_EDGE

_CONFIRMATIONS = 4  # times that central steps are shortened before an estimate is given up
_ESCAPE_TRIES = 14  # each a quarter as long as the last; by then f cannot show the curvature


def check_gradient_norm(tools: Toolkit, point: Point, tol: float) -> Ending | None:
    """Return an ending if the norm is within `tol`, or if values cannot tell whether it is."""
    if tools.scale.has_gradient:
        message = "The gradient's norm is within the tolerance."
        return Ending(Status.CONVERGED, message, point) if point.grad_norm <= tol else None
    tools.evaluator.complete(point, up_to=1)
    return confirm_gradient_norm(tools, point, tol) if point.grad_norm <= tol else None


def confirm_gradient_norm(tools: Toolkit, point: Point, tol: float) -> Ending | None:
    """Return the same from values, by central differences with their estimated error."""
    evaluator = tools.evaluator
    if not evaluator.is_central:
        evaluator.refresh()
    for _ in range(_CONFIRMATIONS):
        gradient = evaluator.central_gradient(point)
        if not np.isfinite(gradient).all():
            return Ending(Status.NOT_FINITE, AT_THE_EDGE)
        evaluator.set_gradient(point, gradient)
        evaluator.complete(point, up_to=1)
        gradient = gradient if point.box is None else point.box.projected(point.x, gradient)
        if norm(gradient) > tol:
            return None
        error = tools.gradient_error.of_central(point)
        if norm(np.abs(gradient) + error) <= tol:
            message = "The estimated gradient's norm is within the tolerance."
            return Ending(Status.CONVERGED, message, point)
        if norm(error) <= tol / 2:
            return None  # the estimate is sound, and one more step will do
        if not tools.prober.measure_noise(point):
            tools.scale.shorten()
        evaluator.refresh()
    return Ending(
        Status.NOISE,
        f"The gradient cannot be estimated to within tol={tol:g} from values of this precision. "
        "Raise tol, give jac, or take any large constant out of f. It may also have a kink here.",
    )


def check_curvature(tools: Toolkit, success: Ending, curvature_tol: float) -> Ending | Point:
    """Return the success if λ_min(∇²f) ≥ −`curvature_tol`, and otherwise a lower point."""
    point, evaluator = success.point, tools.evaluator
    assert point is not None
    if not np.isfinite(hessian := _hessian(tools, point)).all():
        return Ending(Status.NOT_FINITE, "The Hessian is not finite. Check hess at the result.")
    free = np.ones(len(hessian), bool) if point.box is None else point.box.sides(point.x) == 0
    if not free.any():
        return success
    values, vectors = np.linalg.eigh(symmetrize(hessian)[np.ix_(free, free)])
    least, direction = float(values[0]), np.zeros(len(hessian))
    if least >= -curvature_tol:
        return replace(success, min_eigenvalue=least)
    direction[free] = vectors[:, 0]
    length = norm(direction * tools.scale.max_move(point.x))
    for _ in range(_ESCAPE_TRIES):
        for sign in (1, -1):
            trial = evaluator.at(point.x + sign * length * direction)
            if evaluator.decrease(point, trial) >= -least * length**2 / 4:
                return trial
        length /= 4
    message = (
        f"The Hessian has the eigenvalue {least:.3g}, but f does not decrease along it: "
        "curvature_tol is below the noise. Raise it, or give hess."
    )
    return Ending(Status.NOISE, message, min_eigenvalue=least)


def _hessian(tools: Toolkit, point: Point) -> Array:
    structure = tools.setting.structure
    if structure.order >= 2:
        return np.asarray(tools.evaluator.derivative(point.x, 2)[0])
    if structure.kind == "sparse_hess" and not structure.colours:
        return tools.evaluator.hessian(point).dense()
    return tools.evaluator.differences(point, 2)
