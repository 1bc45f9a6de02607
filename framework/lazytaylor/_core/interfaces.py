"""The engine's three components, and what they hand each other. Each docstring is a contract.

Known methods are combinations of them:

===========================  =====  ================  =============  ==================
method                       order  approximator      solver         adapter
===========================  =====  ================  =============  ==================
gradient descent             1      exact             closed_form    fixed
cubic Newton                 2      exact             cubic          fixed, m = 1
cubic Newton, lazy Hessians  2      exact             cubic          fixed, m = n
Doikov and Grapiglia         p      forward_fd        by order       paper
lazy with secant updates     p      quasi_tensor      by order       paper
`fast`, a few variables      2      sr1               cubic          safeguarded
the same within bounds       2      kriging           cubic          safeguarded
`fast`, more variables       2      lbfgs             krylov         safeguarded
`fast`, a sparse Hessian     2      sparse_secants    krylov         safeguarded
`fast` from Hessians         3      hermite           chebyshev      safeguarded
`fast_squares`, a Jacobian   2      residual_secants  tensor_newton  safeguarded_valley
`fast_squares`, residuals    1      lazy_jacobian     tensor_newton  safeguarded_valley
`fast_fisher`                2      fisher            cubic          safeguarded_valley
`fast_noisy`                 2      regression        cubic          noisy_radius
`fast_constrained`           1, 2   lagrangian        sqp            merit_radius
===========================  =====  ================  =============  ==================
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal, TypeAlias

import numpy as np

from lazytaylor._core.box import Box
from lazytaylor._core.model import Model, Proposal
from lazytaylor._core.oracle import Evaluator
from lazytaylor._core.records import Point, Setting
from lazytaylor._core.tensors import Array, Mask, Tensor

Outcome: TypeAlias = Literal["success", "halt", "solution"]

_NONE_SINGULAR = np.zeros(1, bool)
# No polynomial of low degree ends a step with a derivative this many times its change over it.
_SINGULAR_DERIVATIVE = 30.0


@dataclass(frozen=True)
class Block:
    """The plan for one run of Algorithm 1.

    Attributes
    ----------
    sigma, fd_step, length : float, float, int
        The paper's σ, h and m. ``fd_step=0`` asks for the least step that rounding allows.
    lipschitz : float
        The paper's L_k, for the record.
    free : bool
        True if the block does not follow the paper's rule, so that it may fail however small
        its steps are.
    approximator, solver : optional
        Components that serve this block in place of the run's. The adapter starts them.
    """

    sigma: float
    fd_step: float
    length: int
    lipschitz: float = math.nan
    free: bool = False
    approximator: "TensorApproximator | None" = None
    solver: "SubproblemSolver | None" = None

    def __post_init__(self) -> None:
        if not (0 < self.sigma < math.inf and self.fd_step >= 0 and self.length >= 1):
            raise ValueError(f"a block needs sigma > 0, fd_step ≥ 0 and length ≥ 1, not {self}")


@dataclass(frozen=True, eq=False)
class Step:
    """One step of Algorithm 1, after the oracle has answered.

    Attributes
    ----------
    index : int
        The paper's t, from 0 in each block.
    origin, trial : Point
        x_t and x_{t+1}.
    decrease : float
        f(x_t) − f(x_{t+1}); taken from the gradients if the values have no digits left, and
        −inf if the trial point is not finite. With noise it includes `Regression.allowance`.
        With constraints it is the decrease of their scaled violation, unless both points meet them.
    block_decrease : float
        The same from the block's start to its best point, this trial included.
    blur : float
        The same as `noise_floor`.
    """

    index: int
    block: Block
    model: Model
    proposal: Proposal
    origin: Point
    trial: Point
    decrease: float
    block_decrease: float
    blur: float

    @property
    def moved(self) -> bool:
        """False if the step was lost in the rounding of x."""
        return self.origin.x.tobytes() != self.trial.x.tobytes()

    @property
    def noise_floor(self) -> float:
        """The size below which a difference of values may be rounding or noise."""
        return self.blur

    @property
    def walls(self) -> Mask:
        """The same as `singular_bounds`."""
        return self.singular_bounds

    @cached_property
    def singular_bounds(self) -> Mask:
        """The variables that it took to a bound where f is singular, as log x is at 0."""
        origin, trial = self.origin, self.trial
        if trial.box is None:
            return _NONE_SINGULAR
        move = trial.x - origin.x
        gradient, f = trial.gradient, trial.f
        steep = _SINGULAR_DERIVATIVE * (abs(f - origin.f) + self.proposal.predicted)
        if not math.isfinite(f) or gradient is None:
            is_singular = np.full(move.size, not trial.finite)
        elif gradient.dot(move) <= steep:  # the usual case
            return np.zeros(move.size, bool)
        else:
            is_singular = ~(gradient * move <= steep)
        return np.asarray(is_singular & (trial.box.sides(trial.x) != 0) & (move != 0))


@dataclass(frozen=True)
class Verdict:
    """Whether the next step starts from the trial point; and if the block ends here, how."""

    accept: bool
    end: Literal["success", "halt"] | None = None

    def __post_init__(self) -> None:
        if self.end not in (None, "success", "halt"):
            raise ValueError(f"a verdict's end is None, 'success' or 'halt', not {self.end!r}")


class Component(ABC):
    """A component's options are its dataclass fields, each with a type and a default.

    Unless it `takes_constraints`, it is refused a problem with constraints other than bounds.
    """

    takes_constraints: ClassVar[bool] = False
    setting: Setting

    def refusal(self, setting: Setting) -> str | None:
        """Return why it cannot serve this run, or None. It is asked before the first call."""
        return None

    def start(self, setting: Setting) -> None:
        """Begin a run. An override forgets everything of earlier runs."""
        self.setting = setting


class TensorApproximator(Component):
    """What stands in for the p-th derivative?

    Attributes
    ----------
    accurate : bool
        Whether `build` is within L·√n·h/2 of the true derivative, as the paper's bound assumes.
        A secant method says False; the conformance kit holds the others to it.
    takes_sparse : bool
        Whether it uses `Evaluator.hessian`. If not, a sparse `hess` is made dense for it.
    """

    accurate: ClassVar[bool] = True
    takes_sparse: ClassVar[bool] = False

    def memory(self, setting: Setting) -> int:
        """Return the bytes that it needs at its peak. The default allows for four dense tensors."""
        return int(4 * 8 * setting.n**setting.order)

    @abstractmethod
    def build(self, point: Point, block: Block, oracle: Evaluator) -> Tensor:
        """Return a finite tensor of order p for the block that starts at `point`."""

    def lookahead(self, x: Array, oracle: Evaluator) -> Array | None:
        """Return the points (rows) where `update` will ask for ∇ᵖ⁻¹f, to be sent along with x.

        With ``setting.workers`` to spare they cost calls, but no further round.
        """
        return None

    def update(self, step: Step, accepted: bool, oracle: Evaluator) -> Tensor:
        """Return the tensor for the next step. The default is lazy: the same one.

        It is called after every step of its blocks, also a rejected one, short of a solution.
        An `accurate` approximator must not spoil the tensor here.
        """
        return step.model.tensor

    def make_model(
        self, derivatives: Sequence[Array], tensor: Tensor, sigma: float, box: Box | None
    ) -> Model:
        """Return the model that its tensor goes into. That of a sum of squares has more terms."""
        return Model(derivatives, tensor, sigma, box)


class SubproblemSolver(Component):
    """Which step minimizes this model well enough?

    Attributes
    ----------
    certifies : bool
        Whether it aims to meet the paper's conditions. The conformance kit holds it to that.
    takes_bounds : bool
        Whether it keeps its step within ``model.box``. If not, it gets models without one.
    """

    certifies: ClassVar[bool] = True
    takes_bounds: ClassVar[bool] = False

    @abstractmethod
    def solve(self, model: Model) -> Proposal:
        """Return a finite step that leads downhill, usually as ``model.propose(step)``.

        The proposal may be certified only if it meets the paper's two inexactness conditions.
        The engine checks that, and counts a false claim in ``nuncertified``. Do not write to the
        model, its tensor or the tensor's `spectrum`.
        """


class StepSizeAdapter(Component):
    """Which σ, h and m? Is this step taken? Does the block go on?"""

    @abstractmethod
    def plan(self, point: Point) -> Block:
        """Plan the block that starts at `point`."""

    def sigma(self, model: Model) -> float:
        """Return the σ > 0 of the next step. The default is the block's, which `model` has."""
        return model.sigma

    def admits(self, model: Model, proposal: Proposal) -> bool:
        """Return whether this step is worth a call. If not, `sigma` is asked for another try."""
        return True

    @abstractmethod
    def judge(self, step: Step) -> Verdict:
        """Judge a step. A trial point that is not finite is rejected whatever the verdict."""

    def end_block(self, outcome: Outcome, decrease: float) -> None:
        """Learn how the block ended, and by how much it lowered f."""

    def restart(self) -> None:
        """Forget what was fitted to noise, now that differences have been made to suit it."""
        self.start(self.setting)
