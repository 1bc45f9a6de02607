"""Putting together the parts that measure one run's problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from lazytaylor._core.records import Setting
from lazytaylor._core.tensors import Array
from lazytaylor._derivatives.colouring import ColumnGroups, Substitution
from lazytaylor._derivatives.constrained import ConstrainedEvaluator
from lazytaylor._derivatives.evaluator import CountedEvaluator
from lazytaylor._derivatives.gradient_error import GradientError
from lazytaylor._derivatives.hessians import Hessians
from lazytaylor._derivatives.jacobians import Jacobians
from lazytaylor._derivatives.linear_parameters import CurveData
from lazytaylor._derivatives.noise import NoiseModel
from lazytaylor._derivatives.noisy import RegressionEvaluator
from lazytaylor._derivatives.prober import Prober
from lazytaylor._derivatives.scale import Scale
from lazytaylor._derivatives.step_noise import StepNoise
from lazytaylor._evaluation.constraints import Constraint, ConstraintRows
from lazytaylor._evaluation.counter import Counter


@dataclass(frozen=True)
class Toolkit:
    """It has no state of its own. Each part owns one kind, and only its methods change that."""

    setting: Setting
    counter: Counter  # the calls and their answers
    noise: NoiseModel  # the errors of those answers
    scale: Scale  # the variation of f and the variables' lengths
    prober: Prober  # directional differences
    jacobians: Jacobians  # the steps and errors of Jacobians
    evaluator: CountedEvaluator  # points and their derivatives
    gradient_error: GradientError  # when to leave forward differences
    step_noise: StepNoise  # when a failed step is a sign of noise

    @classmethod
    def of(
        cls,
        counter: Counter,
        setting: Setting,
        hess_pattern: Substitution | None = None,
        jac_pattern: ColumnGroups | None = None,
        diff_step: Array | None = None,
        curve: CurveData | None = None,
        deviation: float | None = None,
        constraints: Sequence[Constraint] = (),
        is_baseline: bool = False,
    ) -> Self:
        noise = NoiseModel(counter.precision)
        scale = Scale(noise, setting)
        prober = Prober(counter, scale)
        jacobians = Jacobians(counter, scale, prober, setting, jac_pattern, diff_step, curve)
        hessians = Hessians(counter, scale, hess_pattern)
        terms = counter, setting, scale, prober, jacobians, hessians
        evaluator: CountedEvaluator
        if constraints:
            rows = ConstraintRows(constraints, counter.variables)
            evaluator = ConstrainedEvaluator(*terms, rows=rows, is_own_method=not is_baseline)
        elif setting.is_noisy:
            evaluator = RegressionEvaluator(*terms, deviation=deviation)
        else:
            evaluator = CountedEvaluator(*terms)
        gradient_error = GradientError(evaluator, setting, scale, prober, jacobians)
        step_noise = StepNoise(counter, scale, jacobians)
        parts = noise, scale, prober, jacobians, evaluator, gradient_error, step_noise
        return cls(setting, counter, *parts)
