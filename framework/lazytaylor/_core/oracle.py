"""The oracle: as its author writes it, and as an approximator gets it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lazytaylor._core.records import Point
from lazytaylor._core.regression import Regression
from lazytaylor._core.tensors import EPS, Array, Tensor


class Oracle(ABC):
    """What are f and its derivatives at this point?

    An oracle only computes. Counting, budgets, checks of its output, parallel calls, the
    journal and derivatives by differences are put around it by the framework. Its options are
    its dataclass fields; it refuses bad ones by raising `UsageError` in ``__post_init__``.
    """

    @property
    @abstractmethod
    def order(self) -> int:
        """The highest derivative that it has; 0 for values only."""

    @property
    def start_point(self) -> Any:
        """The problem's own start point, if it has one, as `minimize` takes it."""
        return None

    @property
    def problem_bounds(self) -> Any:
        """The problem's own bounds, if it has any, as `minimize` takes them."""
        return None

    @property
    def problem_log_scale(self) -> Any:
        """The variables that the problem puts on a log scale, as `minimize` takes them."""
        return None

    @property
    def problem_constraints(self) -> Any:
        """The problem's own constraints, as `minimize` takes them. They add to the user's.

        One whose ``fun`` is a name is met by that entry of ``"outputs"``, a dict that `evaluate`
        or `residuals` adds to each answer.
        """
        return None

    def start_quantiles(self, shares: Array) -> Array | None:
        """Return the many starts for these rows of numbers in (0, 1), if it has a distribution.

        An entry that is NaN is drawn uniformly within the bounds, and any other is clipped to them.
        """
        return None

    @property
    def problem_catch(self) -> Sequence[type[Exception]]:
        """Exceptions of its own that mean "no value here". They add to the user's `catch`."""
        return ()

    @property
    def problem_errordef(self) -> float | None:
        """0.5 if f is a negative log-likelihood, and 1 if it is a χ², as `minimize` takes it."""
        return None

    @property
    def has_approx_hess(self) -> bool:
        """True if `evaluate` adds ``"approx_hess"`` to each answer that has the gradient."""
        return False

    @property
    def may_be_sparse(self) -> bool:
        """True if its Hessians may be sparse matrices of SciPy's. The first one then decides."""
        return False

    @property
    def has_hessp(self) -> bool:
        """True if it has `hessian_times`. Its `order` is then 1."""
        return False

    def hessian_times(self, x: Array, vector: Array) -> ArrayLike:
        """∇²f(x)·vector, at a point that has been evaluated. It is asked in the main process."""
        raise NotImplementedError

    @property
    def sum_of_squares(self) -> "ResidualOracle | None":
        """The same problem as residuals, if it has them. The framework then asks that instead."""
        return None

    def by_name(self, wrap: Callable[[Any], Callable[..., Any]]) -> "Oracle":
        """The oracle for a run whose x0 is a dict. It still gets x as a flat vector.

        One that calls the user's functions returns a copy that calls ``wrap(function)`` instead,
        which hands the function a dict, and flattens a dict of derivatives.
        """
        return self

    @property
    def batched(self) -> bool:
        """True if `evaluate_batch` is better than many calls of `evaluate`."""
        return False

    @abstractmethod
    def evaluate(self, x: Array, orders: Sequence[int]) -> Mapping[Any, ArrayLike]:
        """Return ``{i: ∇ⁱf(x)}`` for each i in `orders`: a number, a vector, a matrix, ...

        Add any order that comes for free, and it will not be asked for. The same x must give
        the same answer. Outside f's domain, return NaN or inf.
        """

    def evaluate_batch(self, xs: Array, orders: Sequence[int]) -> list[Mapping[int, ArrayLike]]:
        """`evaluate` at each row of `xs`."""
        return [self.evaluate(x, orders) for x in xs]

    def abort(self) -> None:
        """Make the calls that other threads are in raise soon, if that can be done.

        After an interrupt it is called again and again until they have ended.
        """
        return

    def curves(self, params: Any) -> Mapping[str, Sequence[ArrayLike]]:
        """Return ``{name: (times, measured, fitted)}`` for the report, at these parameters.

        They have the form of x0. For a smooth line, add a grid of times and the model's values on
        it. The command asks once after a run, and with intervals 2n + 1 more times, for a band.
        None of that is counted.
        """
        return {}


class ResidualOracle(Oracle):
    """What are the residuals r, and their Jacobian, at this point? f is ½‖r‖².

    `order` is 1 if it has the Jacobian, and otherwise 0. It is offered like any other oracle.
    """

    @property
    def sum_of_squares(self) -> "ResidualOracle":
        return self

    @abstractmethod
    def residuals(self, x: Array, orders: Sequence[int]) -> Mapping[int, ArrayLike]:
        """Return ``{0: r}``, and with 1 in `orders` also ``{1: J}``: one row for each residual.

        Add J if it comes for free. Outside the model's domain, return NaN or inf.
        """

    def residuals_batch(self, xs: Array, orders: Sequence[int]) -> list[Mapping[int, ArrayLike]]:
        """`residuals` at each row of `xs`; used if the oracle is `batched`."""
        return [self.residuals(x, orders) for x in xs]

    def loss(self, residuals: Array) -> tuple[float, Array, Array]:
        """Return f, and its first and second derivative by each residual. It must be cheap."""
        ones = np.empty(residuals.size)
        ones.fill(1.0)  # in a third of the time of np.ones
        return float(residuals.dot(residuals)) / 2, residuals, ones

    @np.errstate(all="ignore")
    def evaluate(self, x: Array, orders: Sequence[int]) -> Mapping[int, ArrayLike]:
        found = self.residuals(x, [0, 1] if 1 in orders else [0])
        value, loss_gradient, _ = self.loss(np.asarray(found[0], dtype=float))
        return {0: value, 1: loss_gradient @ np.asarray(found[1])} if 1 in orders else {0: value}


class Evaluator(ABC):
    """The oracle as an approximator gets it: counted, and of any order, by differences if need
    be. The framework implements it."""

    @abstractmethod
    def derivative(self, points: Array, order: int) -> Array:
        """Return the derivative of this order at each row of `points`, stacked.

        The calls may run in parallel. Outside f's domain the answer is NaN or inf. Just beyond a
        bound it is extrapolated from points inside. In a noisy run a point is evaluated again each
        time it is asked for, unless that has proved to give the same value.
        """

    @abstractmethod
    def fd_steps(self, x: Array, fd_step: float = 0.0) -> Array:
        """Return, for each variable, `fd_step` or the least step that suits differences of ∇ᵖ⁻¹f
        in floating point. x + step is exact. It is negative where a bound is in the way."""

    def units(self, point: Point) -> Array | None:
        """Return a `Tensor.scale` in which f curves alike in all variables and a step of length 1
        is a fair first try; None if the variables will do as they are.

        It is the user's `x_scale`, or is measured with a few probes if the gradient asks for it.
        The same object is returned until more is known.
        """
        return None

    def noise(self, point: Point, measure: bool = False) -> float:
        """Return the likely error of f at this point: its rounding, or the noise found so far.

        With `measure`, the noise is first measured there, in 8 or 16 calls as a rule.
        """
        return EPS * abs(point.f)

    def hessian(self, point: Point, fd_step: float = 0.0, scale: Array | None = None) -> Tensor:
        """∇²f with this `Tensor.scale`, never dense, for `Structure.colours` calls. If the
        pattern is right, it is as accurate as `differences` with that `fd_step`."""
        raise NotImplementedError

    def regression(self, point: Point) -> Regression:
        """Return the model of a noisy problem around this point, and give the point its gradient.

        Every point that the run has evaluated is in it. The first time, it costs n calls.
        """
        raise NotImplementedError

    def linearize(self, point: Point) -> None:
        """Give a point of a constrained problem all its first derivatives, and its multipliers.

        Those that the oracle lacks cost n calls together, which are paid once.
        """
        raise NotImplementedError

    def jacobian(self, point: Point) -> Array:
        """Return the residuals' Jacobian: the oracle's, or a fresh one by differences.

        It sets ``point.jacobian`` and ``point.residuals``, and is paid for once.
        """
        raise NotImplementedError

    @abstractmethod
    def differences(self, point: Point, order: int, fd_step: float = 0.0) -> Array:
        """Return the tensor of order k whose entry i is (∇ᵏ⁻¹f(x + h·eᵢ) − ∇ᵏ⁻¹f(x)) / h.

        It is finite: a probe outside f's domain is taken the other way. Gradients from values
        become central differences once forward ones have run out of digits.
        """
