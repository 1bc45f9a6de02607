"""Asking an oracle, and checking what it returns. This is the part that runs in a worker."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from lazytaylor._core.oracle import Oracle, ResidualOracle
from lazytaylor._core.sparse import entries, is_sparse
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array

Answer: TypeAlias = dict[int, Array]  # derivatives at one point, by order
RESIDUALS, JACOBIAN = -1, -2  # further keys in the answer for a sum of squares
APPROX_HESS = -3  # and for an oracle that has one
PRODUCT = -4  # of `hessp`, which is in no answer

_SHORT = 16  # variables: such a point is its own name


def digest(x: Array) -> bytes:
    """A short name for a point; −0 and 0 are the same."""
    name = (x + 0.0).tobytes()
    return name if x.size <= _SHORT else hashlib.sha1(name, usedforsecurity=False).digest()


def describe(order: int) -> str:
    names = {0: "the value (fun)", 1: "the gradient (jac)", 2: "the Hessian (hess)"}
    names |= {RESIDUALS: "the residuals (fun)", JACOBIAN: "the Jacobian (jac)"}
    names |= {APPROX_HESS: "the approximate Hessian (approx_hess)", PRODUCT: "the product (hessp)"}
    return names.get(order, f"the derivative of order {order}")


def real_array(output: Any, order: int) -> Array:
    """A float64 copy of one output. Only a Hessian or a Jacobian stays sparse."""
    if isinstance(output, float) or (type(output) is np.ndarray and output.dtype == float):
        return np.array(output)
    if order in (2, JACOBIAN) and is_sparse(output) and output.ndim == 2:
        matrix = sparse.csr_array(output, copy=True)
        matrix.data = real_array(matrix.data, order)
        matrix.sum_duplicates()
        return matrix  # type: ignore[no-any-return]
    if hasattr(output, "toarray"):
        output = output.toarray()
    elif hasattr(output, "matmat"):  # a LinearOperator
        output = output.matmat(np.eye(output.shape[1]))
    try:
        array = np.asarray(output)
        if array.dtype == object and output is not None:
            array = array.astype(complex)
        if array.dtype.kind == "c" and not array.imag[np.isfinite(array.real)].any():
            array = array.real
        return array.astype(float, casting="same_kind")
    except (TypeError, ValueError):
        hint = "; if fun returns the gradient too, pass jac=True" * (
            order == 0 and isinstance(output, tuple)
        )
        shown = " ".join(repr(output).split())
        raise UsageError(f"{describe(order)} must be real, but is {shown:.80}{hint}") from None


def unknown(x: Array, order: int) -> Any:
    """The derivative at a point (or at each row) outside f's domain."""
    if order == 2 and x.ndim == 1:  # a dense one might not fit
        return sparse.diags_array(np.full(x.size, np.nan))
    return np.full(x.shape + x.shape[-1:] * (order - 1) if order else (), np.nan)


def unknown_jacobian(m: int, n: int) -> Any:
    """The same for a Jacobian."""
    return sparse.csr_array(([np.nan], ([0], [0])), (m, n))


def checked(output: Mapping[Any, Any], orders: Sequence[int], n: int) -> Answer:
    if not (isinstance(output, (dict, Mapping)) and output.keys() >= set(orders)):
        raise UsageError(f"an oracle must return a mapping with the orders {list(orders)}")
    answer = {}
    for key, raw in output.items():
        order, axes = (APPROX_HESS, 2) if key == "approx_hess" else (key, key)
        array, shape = real_array(raw, order), (n,) * axes
        if array.shape != shape:
            if is_sparse(array) or array.squeeze().shape != (shape if n > 1 else ()):
                wanted = f"have shape {shape}" if order else "be one number"
                raise UsageError(f"{describe(order)} must {wanted}, but has shape {array.shape}")
            array = array.reshape(shape)
        entries(array).setflags(write=False)  # it is shared by the cache and the components
        answer[order] = array
    return answer


def checked_residuals(
    output: Mapping[int, Any], orders: Sequence[int], oracle: ResidualOracle, n: int
) -> Answer:
    """r and J, and the value and gradient that they make."""
    if not (isinstance(output, Mapping) and output.keys() >= set(orders)):
        raise UsageError(f"`residuals` must return a mapping with the orders {list(orders)}")
    residuals = np.atleast_1d(real_array(output[0], RESIDUALS))
    if residuals.ndim != 1 or not residuals.size:
        raise UsageError(
            f"{describe(RESIDUALS)} must be a vector, but have shape {residuals.shape}"
        )
    with np.errstate(all="ignore"):
        value, slopes, _ = oracle.loss(residuals)
        answer = {
            0: np.array(value if np.isfinite(residuals).all() else np.nan),
            RESIDUALS: residuals,
        }
        if 1 in output:
            jacobian, shape = real_array(output[1], JACOBIAN), (residuals.size, n)
            if jacobian.ndim < 2 and 1 in shape and jacobian.size == max(shape):
                jacobian = jacobian.reshape(shape)
            if jacobian.shape != shape:
                raise UsageError(
                    f"{describe(JACOBIAN)} must have shape {shape}, but has shape {jacobian.shape}"
                )
            answer |= {1: slopes @ jacobian, JACOBIAN: jacobian}
    for array in answer.values():
        entries(array).setflags(write=False)
    return answer


def _residual_orders(orders: Sequence[int]) -> list[int]:
    return [0, 1] if 1 in orders or JACOBIAN in orders else [0]


def ask(oracle: Oracle, x: Array, orders: Sequence[int]) -> Answer:
    if squares := oracle.sum_of_squares:
        orders = _residual_orders(orders)
        return checked_residuals(squares.residuals(x.copy(), orders), orders, squares, x.size)
    return checked(oracle.evaluate(x.copy(), orders), orders, x.size)


def ask_batch(oracle: Oracle, xs: Array, orders: Sequence[int]) -> list[Answer]:
    squares, n = oracle.sum_of_squares, xs.shape[1]
    orders = _residual_orders(orders) if squares else orders
    outputs = (squares.residuals_batch if squares else oracle.evaluate_batch)(xs.copy(), orders)
    if len(outputs) != len(xs):
        raise UsageError(f"evaluate_batch returned {len(outputs)} answers for {len(xs)} points")
    if squares:
        return [checked_residuals(output, orders, squares, n) for output in outputs]
    return [checked(output, orders, n) for output in outputs]
