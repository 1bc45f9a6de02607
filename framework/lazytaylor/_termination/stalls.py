"""Noticing that progress has stalled, and finding out why the gradient does not reach `tol`.

A step is *negligible* if it is too short or promises too little for the values to show anything, or
if it repeats a known point. A stall is `_PATIENCE` such steps that improve neither f nor ‖∇f‖.
"""

import math

from lazytaylor._core.interfaces import Step
from lazytaylor._core.records import Point
from lazytaylor._core.status import Status
from lazytaylor._core.tensors import EPS, norm
from lazytaylor._derivatives.noise import SIGNIFICANT
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.decision import Ending
from lazytaylor._termination.gradient_check import GradientCheck
from lazytaylor._termination.messages import AT_THE_EDGE, NO_PROGRESS

# Negligible steps before the first stall. It doubles with each, which bounds their cost.
_PATIENCE = 8
_MOST_PATIENCE = 128
# So many stalls in a row without a cause end the run. A free block gets twice as many, since its
# tensor may be at fault, and the block of the paper's that follows it needs time to put that right.
_STALLS = 3
# A count gains 1 for each short step to a point without a value, and loses ½ for any other. It
# reaches this if the run creeps along the domain's edge, but not if calls fail at random.
_CREEPING = 4
_BETTER = 0.9  # a factor on ‖∇f‖, or on |f| in a short step, that counts as progress
_SHORT = math.sqrt(EPS)  # of the lengths: over such a step the curvature is lost in rounding


class StallWatch:
    """A stall at the domain's edge ends the run. With `gives_up`, so do repeated ones elsewhere;
    without it, they are left to the optimality check."""

    def __init__(self, tools: Toolkit, gives_up: bool) -> None:
        self._tools, self._gives_up = tools, gives_up
        self._counter, self._scale, self._noise = tools.counter, tools.scale, tools.noise
        self._least_f = self._least_norm = math.inf
        self._patience = _PATIENCE
        self._negligible_steps = self._stalls = self._calls = 0
        self._outside = 0.0
        self._gradient_noise = 0.0

    @property
    def creeps_along_edge(self) -> bool:
        return self._outside >= _CREEPING

    def is_stalled(self, step: Step, best: Point) -> Ending | bool:
        """Return whether the run has stalled, or an ending if it has done so for good."""
        length = self._scale.scaled_norm(step.trial.x - step.origin.x)
        # A wild step is no sign of the domain's edge. A short one that is still outside is.
        is_outside = not step.trial.finite and length <= math.sqrt(_SHORT)
        self._outside = self._outside + 1 if is_outside else max(self._outside - 1 / 2, 0)
        self._note_progress(step, best, length <= _SHORT)
        is_repeat, self._calls = self._calls == self._counter.calls, self._counter.calls
        if not (length <= _SHORT or is_repeat) and step.proposal.predicted > step.noise_floor:
            return False

        self._negligible_steps += 1
        if self._gives_up and self._stalls >= _STALLS * (2 if step.block.free else 1):
            if best.grad_norm <= SIGNIFICANT * self._gradient_noise or not self._scale.has_gradient:
                return self._below_noise(best)
            advice = "If the Lipschitz constant is fixed, raise it."
            return Ending(Status.STALLED, f"{NO_PROGRESS} {advice}")
        if self._negligible_steps < self._patience:
            return False
        self._negligible_steps, self._patience = 0, min(2 * self._patience, _MOST_PATIENCE)
        self._stalls += 1
        return Ending(Status.NOT_FINITE, AT_THE_EDGE) if self._outside else True

    def diagnose(self, best: Point) -> Ending | bool:
        """Return an ending if `tol` cannot be met, or whether the derivatives are now better."""
        tools, noise, has_gradient = self._tools, self._noise, self._scale.has_gradient
        assumed = noise.floor(best.f) if has_gradient else 0.0
        has_changed = tools.prober.measure_noise(best)
        self._gradient_noise = noise.gradient
        if has_gradient and best.grad_norm <= SIGNIFICANT * noise.gradient:
            return self._below_noise(best)
        if has_changed and SIGNIFICANT * noise.value >= assumed:
            tools.evaluator.refresh()
            return True
        if not has_gradient:
            error = norm(tools.gradient_error.of_central(best))
            return False if best.grad_norm > SIGNIFICANT * error else self._below_noise(best)
        check = GradientCheck(tools)
        if outcome := check.along(best, check.steepest_direction(best), for_tol=True):
            self._gradient_noise = best.grad_norm
        return outcome

    def _note_progress(self, step: Step, best: Point, is_short: bool) -> None:
        if best.f < self._least_f - SIGNIFICANT * self._noise.error(best.f):
            self._least_f, self._least_norm = best.f, math.inf
            is_large = not is_short or step.decrease > (1 - _BETTER) * abs(step.origin.f)
            if step.decrease > step.noise_floor and is_large:
                self._negligible_steps = self._stalls = 0
        if (grad_norm := step.trial.grad_norm) < _BETTER * self._least_norm:
            if math.isfinite(self._least_norm):
                self._negligible_steps = self._stalls = 0
            self._least_norm = grad_norm

    def _below_noise(self, best: Point) -> Ending:
        return Ending(
            Status.NOISE,
            f"tol={self._tools.setting.tol:g} is below the noise: neither f nor its gradient (norm "
            f"{best.grad_norm:.2g}) has digits left. Raise tol, leave it out, or compute them "
            "more accurately. If f is exact, it may have a kink here.",
        )
