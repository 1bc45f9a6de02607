"""A Hessian that is never dense: the oracle's sparse one, its products, or one from a pattern.

With a pattern it comes from gradients by substitution (Powell and Toint, 1979), or from values by
one second difference for each entry.
"""

from functools import partial

import numpy as np
from scipy import sparse

from lazytaylor._core.records import Point
from lazytaylor._core.sparse import ProductTensor, Sparse, SparseTensor, rescaled
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import Array, Mask, Tensor, is_finite
from lazytaylor._derivatives.colouring import Substitution, grouped
from lazytaylor._derivatives.scale import Scale
from lazytaylor._derivatives.steps import forward_steps, inside_box, least_steps
from lazytaylor._evaluation.counter import Counter
from lazytaylor._evaluation.evaluation import Request

RETRY_FACTORS = (-1.0, -0.01, -1.0, -0.01, -1.0)  # outside f's domain: turn, then come closer

_UNBALANCED = 30.0  # steps are rescaled if their `_imbalance` differs by this factor
_MOST_RESCALING = 1e4  # a variable that has next to no curvature would be sent far away
_FIRST_TRIES = 3


def _imbalance(steps: Array, curvatures: Array) -> Array:
    """Return log(hᵢ·√Hᵢᵢ) for each step h, less its mean."""
    logs = np.log(steps) + np.log(curvatures) / 2
    known = np.isfinite(logs)
    return np.where(known, logs - logs[known].mean() if known.any() else 0.0, 0.0)


class Hessians:
    def __init__(self, counter: Counter, scale: Scale, pattern: Substitution | None) -> None:
        self._counter, self._scale, self._pattern = counter, scale, pattern
        self._has_gradient = scale.has_gradient
        self._last: tuple[Point, float, Sparse] | None = None
        self._curvatures: Array | None = None  # the last diagonal, once steps were out of balance

    def at(self, point: Point, fd_step: float, scale: Array | None) -> Tensor:
        if self._pattern is None and self._counter.workers.oracle.has_hessp:
            return ProductTensor(point.x.size, partial(self._product, point), scale)
        if self._last is None or self._last[:2] != (point, fd_step):
            pattern = self._pattern
            made = self._differences(point, fd_step, pattern) if pattern else self._own(point)
            self._last = point, fd_step, made
        matrix = self._last[2]
        return SparseTensor(matrix if scale is None else rescaled(matrix, scale), scale)

    def _own(self, point: Point) -> Sparse:
        request = Request(point.x, (2,), "probe")
        given = sparse.csr_array(self._counter.fetch([request])[0].derivatives[2])
        if not (sparse.tril(given, -1).nnz and sparse.triu(given, 1).nnz):  # one triangle
            given = 2 * given - sparse.diags_array(given.diagonal())
        matrix = sparse.csr_array((given + given.T) / 2)
        matrix.data[~np.isfinite(matrix.data)] = 0.0  # there the regularizer has to stand in
        return matrix

    def _product(self, point: Point, vector: Array) -> Array:
        product = self._counter.product(point.x, point.derivatives[1], vector)
        return np.where(np.isfinite(product), product, 0.0)

    def _differences(self, point: Point, fd_step: float, pattern: Substitution) -> Sparse:
        """Return the matrix. The first is made again if it shows its steps to be unbalanced."""
        for _ in range(1 if self._last else _FIRST_TRIES):
            least = self._least_steps(point.x)
            # A probe moves up to n variables, and up to n errors add up in a substitution.
            matrix = self._measured(point, np.maximum(least, fd_step / least.size**2), pattern)
            curvatures = np.abs(matrix.diagonal())
            is_balanced = np.ptp(_imbalance(least, curvatures)) <= np.log(_UNBALANCED)
            if self._curvatures is not None or not is_balanced:
                self._curvatures = curvatures
            if is_balanced:
                break
        return matrix

    def _least_steps(self, x: Array) -> Array:
        """Return steps over which f curves alike.

        Otherwise a substitution would pass the errors of long steps on to short ones.
        """
        of = int(self._has_gradient)
        steps = np.abs(inside_box(self._scale, x, forward_steps(self._scale, x, 2 - of, of)))
        if self._curvatures is None:
            return steps
        factors = np.exp(-_imbalance(steps, self._curvatures))
        factors = factors.clip(1 / _MOST_RESCALING, _MOST_RESCALING)
        return np.asarray(np.maximum(steps * factors, least_steps(x)))

    def _measured(self, point: Point, steps: Array, pattern: Substitution) -> Sparse:
        if self._has_gradient:  # there it is steps of opposite sign whose errors cancel
            steps = np.where(pattern.colours % 2, -steps, steps)
        measure = self._from_gradients if self._has_gradient else self._from_values
        for factor in (*RETRY_FACTORS, None):
            steps = inside_box(self._scale, point.x, steps)
            matrix, failed = measure(point, steps, pattern)
            if not failed.any():
                return matrix
            if factor is not None:
                steps = np.where(failed, factor * steps, steps)
        raise Stop(
            Status.NOT_FINITE,
            "f or its gradient is not finite on either side of this point, so no difference can "
            "be taken. Give bounds within which f is defined.",
        )

    def _from_gradients(
        self, point: Point, steps: Array, pattern: Substitution
    ) -> tuple[Sparse, Mask]:
        """Return the matrix, and the variables whose steps have left f's domain."""
        points = np.vstack([point.x, point.x + grouped(pattern.colours, steps)])
        gradients = self._counter.probe(points, (1,))[0]
        failed = np.array([not is_finite(gradient) for gradient in gradients[1:]])
        return pattern.matrix(gradients[1:] - gradients[0], steps), failed[pattern.colours]

    def _from_values(
        self, point: Point, steps: Array, pattern: Substitution
    ) -> tuple[Sparse, Mask]:
        """Return the same, by a second difference for each entry. That takes no more calls than
        a gradient for each colour, and no substitution adds up its far greater errors."""
        rows, columns, moves = pattern.rows, pattern.columns, np.diag(steps)
        probes = np.vstack([moves, moves[rows] + moves[columns]])
        increments = self._counter.values(point.x + probes) - point.f
        single, double = np.split(increments, [steps.size])
        matrix = pattern.assembled(double - single[rows] - single[columns], steps)
        # One bad variable spoils its neighbours' rows too, but not their diagonal.
        culprits = ~np.isfinite(matrix.diagonal())
        return matrix, culprits if culprits.any() else ~np.isfinite(matrix.sum(axis=1))
