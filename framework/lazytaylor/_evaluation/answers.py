"""Asking an oracle, and checking what it returns. This is the part that runs in a worker."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from scipy import sparse

from lazytaylor._core.oracle import Oracle, ResidualOracle
from lazytaylor._core.sparse import entries, is_sparse
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array, is_finite
from lazytaylor._evaluation.evaluation import Evaluation, Quantity

_DESCRIPTIONS = {
    0: "the value (fun)",
    1: "the gradient (jac)",
    2: "the Hessian (hess)",
    "residuals": "the residuals (fun)",
    "jacobian": "the Jacobian (jac)",
    "approx_hess": "the approximate Hessian (approx_hess)",
    "hessp": "the product (hessp)",
    "constraints": "a constraint's value",
    "constraint_jacobian": "a constraint's Jacobian",
}
_OF_CONSTRAINTS = ("outputs", "constraints")  # the keys of an answer before and after it is read


def describe(quantity: Quantity | Literal["hessp"]) -> str:
    return _DESCRIPTIONS.get(quantity, f"the derivative of order {quantity}")


def real_array(
    output: Any, quantity: Quantity | Literal["hessp"], copy: bool | None = True
) -> Array:
    """Return one output in float64, as a copy by default. A Hessian or Jacobian may stay sparse.

    It is in C order, as the journal's copy will be: products round differently in another order.
    """
    if (type(output) is np.ndarray and output.dtype == float) or isinstance(output, float):
        return np.array(output, copy=copy, order="C")
    if quantity in (2, "jacobian") and is_sparse(output) and output.ndim == 2:
        matrix = sparse.csr_array(output, copy=True)
        matrix.data = real_array(matrix.data, quantity)
        matrix.sum_duplicates()
        return matrix  # type: ignore[no-any-return]
    if isinstance(output, np.ma.MaskedArray):
        output = np.where(np.ma.getmaskarray(output), np.nan, output.data)
    elif hasattr(output, "toarray"):
        output = output.toarray()
    elif hasattr(output, "matmat"):  # a LinearOperator
        output = output.matmat(np.eye(output.shape[1]))
    try:
        array = np.asarray(output)
        if array.dtype == object and output is not None:
            array = array.astype(complex)
        if array.dtype.kind == "c" and not array.imag[np.isfinite(array.real)].any():
            array = array.real
        return array.astype(float, "C", casting="same_kind")
    except (TypeError, ValueError):
        hint = "; if fun returns the gradient too, pass jac=True" * (
            quantity == 0 and isinstance(output, tuple)
        )
        shown = " ".join(repr(output).split())
        raise UsageError(f"{describe(quantity)} must be real, but is {shown:.80}{hint}") from None


def unknown(x: Array, order: int) -> Any:
    """Return the derivative at a point (or at each row) outside f's domain."""
    if order == 2 and x.ndim == 1:  # a dense one might not fit
        return sparse.diags_array(np.full(x.size, np.nan))
    return np.full(x.shape + x.shape[-1:] * (order - 1) if order else (), np.nan)


def unknown_jacobian(m: int, n: int) -> Any:
    """Return the Jacobian at a point outside the domain."""
    return sparse.csr_array(([np.nan], ([0], [0])), (m, n))


def ask(oracle: Oracle, x: Array, orders: Sequence[int]) -> Evaluation:
    if squares := oracle.sum_of_squares:
        orders = _residual_orders(orders)
        if orders:
            return of_residuals(squares.residuals(x.copy(), orders), orders, squares, x.size)
        return _of_derivatives(squares.residuals(x.copy(), orders), orders, x.size)
    return _of_derivatives(oracle.evaluate(x.copy(), orders), orders, x.size)


def ask_batch(oracle: Oracle, xs: Array, orders: Sequence[int]) -> list[Evaluation]:
    squares, n = oracle.sum_of_squares, xs.shape[1]
    orders = _residual_orders(orders) if squares else orders
    outputs = (squares.residuals_batch if squares else oracle.evaluate_batch)(xs.copy(), orders)
    if len(outputs) != len(xs):
        raise UsageError(f"evaluate_batch returned {len(outputs)} answers for {len(xs)} points")
    if squares and orders:
        return [of_residuals(output, orders, squares, n) for output in outputs]
    return [_of_derivatives(output, orders, n) for output in outputs]


def _residual_orders(orders: Sequence[int]) -> list[int]:
    return [0, 1] if 1 in orders else [0] if orders else []


def _require_orders(output: object, orders: Sequence[int], who: str) -> None:
    if not (isinstance(output, (dict, Mapping)) and all(map(output.__contains__, orders))):
        raise UsageError(f"{who} must return a mapping with the orders {list(orders)}")


def _of_derivatives(output: Mapping[Any, Any], orders: Sequence[int], n: int) -> Evaluation:
    _require_orders(output, orders, "an oracle")
    arrays = {
        key: _checked_derivative(raw, key, n)
        for key, raw in output.items()
        if key not in _OF_CONSTRAINTS
    }
    approx_hess = arrays.pop("approx_hess", None)
    return Evaluation(arrays, approx_hess=approx_hess, constraints=output.get("constraints"))


def _checked_derivative(raw: Any, quantity: Quantity, n: int) -> Array:
    array, shape = real_array(raw, quantity), (n,) * (2 if isinstance(quantity, str) else quantity)
    if array.shape != shape:
        if is_sparse(array) or array.squeeze().shape != (shape if n > 1 else ()):
            wanted = f"have shape {shape}" if quantity else "be one number"
            raise UsageError(f"{describe(quantity)} must {wanted}, but has shape {array.shape}")
        array = array.reshape(shape)
    return _read_only(array)


@np.errstate(all="ignore")
def of_residuals(
    output: Mapping[Any, Any], orders: Sequence[int], oracle: ResidualOracle, n: int
) -> Evaluation:
    """Return r and J, with the value and the gradient that follow from them."""
    _require_orders(output, orders, "`residuals`")
    constraints = output.get("constraints")
    if isinstance(output[0], np.ma.MaskedArray):
        output = _without_masked(output)
    residuals = real_array(output[0], "residuals")
    if residuals.ndim > 1 or not residuals.size:
        raise UsageError(
            f"{describe('residuals')} must be a vector, but have shape {residuals.shape}"
        )
    residuals = residuals if residuals.ndim else residuals.reshape(1)
    value, loss_gradient, _ = oracle.loss(residuals)
    derivatives = {0: _read_only(np.array(value if is_finite(residuals) else math.nan))}
    if 1 not in output:
        return Evaluation(derivatives, _read_only(residuals), None, None, constraints)
    jacobian, shape = real_array(output[1], "jacobian"), (residuals.size, n)
    if jacobian.ndim < 2 and 1 in shape and jacobian.size == max(shape):
        jacobian = jacobian.reshape(shape)
    if jacobian.shape != shape:
        raise UsageError(
            f"{describe('jacobian')} must have shape {shape}, but has shape {jacobian.shape}"
        )
    derivatives[1] = _read_only(loss_gradient @ jacobian)
    return Evaluation(derivatives, _read_only(residuals), _read_only(jacobian), None, constraints)


def _without_masked(output: Mapping[int, Any]) -> Mapping[int, Any]:
    """Leave out masked residuals, and their rows of the Jacobian if it has them."""
    kept = ~np.ma.getmaskarray(output[0])
    if kept.ndim != 1 or not kept.any():
        return output
    parts = {0: output[0][kept]}
    if 1 in output:
        jacobian = real_array(output[1], "jacobian")
        parts[1] = jacobian[kept] if jacobian.shape[:1] == kept.shape else jacobian
    return parts


def _read_only(array: Array) -> Array:
    """The cache and the components share it."""
    entries(array).setflags(write=False)
    return array
