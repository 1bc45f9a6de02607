"""The part of the optimality check that depends on what the problem offers."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum, auto
from typing import ClassVar

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array
from lazytaylor._termination.decision import Ending
from lazytaylor._termination.quadratic import QuadraticModel


@dataclass(frozen=True)
class NewtonResult:
    """Newton steps in one model have led from `origin` to `point`.

    `step` is the next one, or the one just taken if the model does not hold at `point`. `edm` is
    the decrease that it promises, and `goal` what is negligible. If that step `has_failed`, the
    goal includes the error of the EDM. `is_last_step` marks a step that ends a fit without a new
    Jacobian (gauss_newton.py). The goal is then a share of a standard error.
    """

    origin: Point
    model: QuadraticModel
    point: Point
    step: Array
    edm: float
    goal: float
    has_failed: bool = False
    is_last_step: bool = False

    @property
    def has_converged(self) -> bool:
        return self.edm <= self.goal

    @property
    def is_edm_unreliable(self) -> bool:
        """Whether the step has failed, and the error of the EDM is without limit."""
        return self.goal == math.inf

    @property
    def has_moved(self) -> bool:
        return self.point is not self.origin


class Finding(Enum):
    """What the probes say of a model whose EDM is negligible."""

    CONFIRMED = auto()  # f is smooth, and behaves as the model says
    NOTHING_LOWER = auto()  # no probe is lower, but f may have a kink or be noisy
    LOWER_PROBE = auto()
    INACCURATE = auto()  # the model errs, perhaps through noise or its differences
    WRONG_DERIVATIVE = auto()  # the oracle's derivative errs at every length of probe
    UNDECIDED = auto()  # this kind of model cannot tell


class ModelSource(ABC):
    """A way to estimate the gradient and the Hessian at a point, and to verify the estimate.

    Attributes
    ----------
    is_cheap : bool
        True if the model comes with the point's derivatives, so that the engine's own steps are as
        good as Newton steps in it.
    """

    is_cheap: ClassVar[bool]

    def observe(self, point: Point) -> None:
        """Note the point that the engine is about to step from."""
        return

    @abstractmethod
    def estimate(self, point: Point, is_early: bool) -> QuadraticModel | Ending | None:
        """Return the model, or None if there is none; with `is_early`, none at a low cost."""

    def derivatives(self, trial: Point, model: QuadraticModel) -> Array | None:
        """Return the model's gᵢ at a point nearby, or None if it holds only where it was made."""
        return None

    def last_step_edm(self, point: Point) -> float:
        """Return the EDM from which a Newton step may end the run without new derivatives."""
        return 0.0

    def after_last_step(
        self, origin: Point, model: QuadraticModel, trial: Point
    ) -> NewtonResult | None:
        """Return the result of such a step, with the EDM that it leaves; None if it was not one."""
        return None

    @abstractmethod
    def noise_edm(self, point: Point) -> float:
        """Return the EDM that the errors of the oracle's answers alone would give."""

    def rounding_edm(self, point: Point, model: QuadraticModel) -> float:
        """Return the EDM that the rounding of x adds to that."""
        return model.rounding_edm(point.x)

    @abstractmethod
    def edm_error(self, point: Point) -> float:
        """Return how large an EDM may be all error, given that its Newton step has failed."""

    @abstractmethod
    def verify(self, newton: NewtonResult) -> Finding:
        """Probe the model around a point where its EDM is negligible."""

    @abstractmethod
    def diagnose(self, newton: NewtonResult, finding: Finding) -> Ending | bool:
        """Find out why the model and f disagree.

        Return an ending for a wrong derivative, and otherwise whether another estimate would be
        better: because noise has been found, or the differences have been refined.
        """
