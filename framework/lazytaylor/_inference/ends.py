"""One end of a profile-likelihood interval: maximize φ(x) subject to f(x) ≤ f* + Δ and the bounds.

It is solved for directly (Venzon and Moolgavkar 1988), by sequential quadratic steps. With a = ∇φ,
and a quadratic model of f with the gradient g and the Hessian H, the step is

    s = B⁻¹(μ·a − g),    B = H + λ·diag(1/u²),

where μ ≥ 0 makes the model reach f* + Δ. u has the variables' natural lengths, and λ takes the
place of the trust region of Fischer and Lewis (2021). At the end, μ is the slope of the profile.

A step is judged by the exact penalty function max(f − f* − Δ, 0) − μ·φ/2. Before that it gets
second-order corrections, which bring it back into a curved valley (Nocedal and Wright, 15.6).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from lazytaylor._core.box import Box
from lazytaylor._core.tensors import EPS, Array, norm
from lazytaylor._inference.models import Models, Quadratic, Search, conjugate_directions
from lazytaylor._termination.quadratic import minimize_in_box

EndStatus: TypeAlias = Literal["found", "bound", "open", "not_found"]

# An end is found once these are small beside S, the profile's slope times the distance from the
# best fit. An error of δ·S in f moves the end by the share δ of that distance.
_MOST_GAP = 0.05  # |f − f* − Δ|. The last step, which is not evaluated, leaves about its square.
_MOST_STEP = 0.005  # ½·sᵀBs, which is mostly what the other variables can still gain

_LONGEST = 10.0  # times u: the step along a flat direction, at the least λ
_FAR, _LARGE = 1e4, 10.0  # the growth at which an end is open; or is so if the profile is level
_LEAST_GAIN = 1e-3  # of the distance: φ can get no further
_LEVEL = 0.01  # of Δ: a point that is no higher than this above the profile counts as on it
_ACCEPTED, _GOOD = 0.1, 0.6  # shares of the predicted decrease of the penalty function
_CORRECTIONS, _MOST_STEPS, _MOST_FAILURES, _BISECTIONS = 3, 300, 10, 24


class End(NamedTuple):
    """`value` is φ there, and is NaN if it is not found."""

    status: EndStatus
    value: float = math.nan


@dataclass(frozen=True)
class Quantity:
    """φ, as a function of the run's variables.

    `gradient` takes the point and the variables' lengths. `growth` gives the factor by which a
    value exceeds the quantity's size. A parameter `is_undetermined` if it is part of a flat
    direction at the best fit.
    """

    value: Callable[[Array], float]
    gradient: Callable[[Array, Array], Array]
    growth: Callable[[float], float]
    is_parameter: bool = False
    is_undetermined: bool = False


class _Step(NamedTuple):
    s: Array
    multiplier: float  # μ
    gain: float  # aᵀs
    size: float  # ½·sᵀBs
    room: float  # the greatest aᵀs within the bounds


@dataclass
class EndSearch:
    """The search from the `best` fit, where the variables have these `lengths`.

    It begins at `start`, and `noise` is the error of f.

    Attributes
    ----------
    here : Quadratic
        The last point that it has kept.
    path : list
        The points (φ, f) of the profile that it has seen.
    reached : float
        The greatest φ at which f was below the threshold.
    """

    models: Models
    best: Quadratic
    start: Quadratic
    lengths: Array
    noise: float
    quantity: Quantity

    def __post_init__(self) -> None:
        self.here, self.path = self.start, list[tuple[float, float]]()
        self.reached = self._origin = self.quantity.value(self.best.x)

    def run(self, rise: float, follows_profile: bool = False) -> Search[End]:
        """Return the end for Δ = `rise`. A later call goes on from there, for another Δ.

        With `follows_profile`, the other variables are optimized on a bound too.
        """
        self._rise, self._threshold = rise, self.best.f + rise
        least = damping = 2 * rise / _LONGEST**2
        failures, holds = 0, False
        for _ in range(_MOST_STEPS):
            here = self.here
            a = self.quantity.gradient(here.x, self._units(here))
            if not failures:
                verdict = self._end(here, self._step(here, a, least), follows_profile)
                if isinstance(verdict, End):
                    return verdict
                holds = verdict
            step = self._step(here, a, damping, 0.0 if holds else math.inf)
            trial, ratio = yield from (
                self._held(here, step) if holds else self._tried(here, a, step, damping)
            )
            if trial and damping == least and (end := self._end_after(here, step, trial)):
                return end
            if trial and ratio > _ACCEPTED:
                weights = least / self._units(trial) ** 2
                trial = yield from self.models.refreshed(here, trial, weights)
            if trial and ratio > _ACCEPTED:
                self.here, failures = trial, 0
                damping = max(damping / 5, least) if ratio > _GOOD else damping
            elif (failures := failures + 1) < _MOST_FAILURES:
                # The next step is half as long, and after further failures far shorter.
                squared_length = norm(step.s / self._units(here)) ** 2 or math.inf
                damping += 6**failures * step.size / squared_length
                holds &= failures < _CORRECTIONS
            else:
                break
        return End("not_found")

    def _units(self, model: Quadratic) -> Array:
        """Return u, which grows with the distance, so that an open end is reached in few steps."""
        return np.maximum(self.lengths, np.abs(model.x - self.start.x))

    def _end(self, here: Quadratic, step: _Step, follows_profile: bool) -> End | bool:
        """Return the end, if this fresh model and its least damped step show it.

        Otherwise return whether φ must be held for a step, to see how high the profile is.
        """
        quantity, value = self.quantity, self.quantity.value(here.x)
        if self._is_on_threshold(here, step) and step.gain < step.room:
            self.path.append((value + step.gain, self._threshold))
            return End("found", value + step.gain)
        if not here.f <= self._threshold:
            return False
        self.reached, distance = max(self.reached, value), value - self._origin
        profile = here.f - self._decrease_at_fixed_value(here)
        if is_on_profile := here.f - profile <= _LEVEL * self._rise:
            self.path.append((value, profile))
        if step.room <= _LEAST_GAIN**2 * distance:
            return End("bound", value + step.room) if is_on_profile or not follows_profile else True
        # φ may also tend to a limit while other variables grow, as a factor of a product does.
        is_far = (np.abs(here.x - self.start.x) * _LEAST_GAIN > self.lengths).any()
        if step.gain <= _LEAST_GAIN * distance:
            if is_far and quantity.is_undetermined:
                return End("bound" if step.room < math.inf else "open", value + step.room)
            if (is_far and is_on_profile) or not quantity.is_parameter:
                return End("bound", value + step.gain)
        if step.room < math.inf or (growth := quantity.growth(value)) < _LARGE:
            return False
        if growth >= _FAR or (is_on_profile and self._has_levelled_off(distance, profile)):
            return End("open", math.inf)
        return not (is_on_profile or quantity.is_undetermined)

    def _has_levelled_off(self, distance: float, profile: float) -> bool:
        """Return whether the profile has risen, but hardly over the last third of the way."""
        before = [f for value, f in self.path if value - self._origin <= 2 * distance / 3]
        has_risen = profile - self.best.f > _LEVEL * self._rise
        return bool(
            before and has_risen and profile - before[-1] <= _LEVEL * (self._threshold - profile)
        )

    def _held(self, here: Quadratic, step: _Step) -> Search[tuple[Quadratic | None, float]]:
        """Return the point of a step that only lowers f, and the share of its promise it keeps."""
        trial, predicted = (yield from self._moved(here, step)), here.change(step.s)
        return trial, (trial.f - here.f) / predicted if trial and predicted < 0 else 0.0

    def _end_after(self, here: Quadratic, step: _Step, trial: Quadratic) -> End | None:
        """Return the end without another gradient, if a short step did just what was predicted.

        On a flat profile that is too little evidence.
        """
        scale, value = self._scale(here, step), self.quantity.value(trial.x)
        error = abs(trial.f - here.f - here.change(trial.x - here.x))
        gap = self._threshold - trial.f
        is_short = step.size <= _MOST_GAP * scale and step.gain < step.room
        if not (scale >= self._rise and is_short and max(error, abs(gap)) <= _MOST_STEP * scale):
            return None
        self.path.append((value := value + gap / step.multiplier, self._threshold))
        return End("found", value)

    def _scale(self, here: Quadratic, step: _Step) -> float:
        """Return S, but no more than it is for a parabola."""
        return min(step.multiplier * (self.quantity.value(here.x) - self._origin), 2 * self._rise)

    def _is_on_threshold(self, here: Quadratic, step: _Step) -> bool:
        scale = self._scale(here, step)
        is_near = abs(self._threshold - here.f) <= _MOST_GAP * scale + self.noise
        return scale > 0 and is_near and step.size <= _MOST_STEP * scale + self.noise

    def _decrease_at_fixed_value(self, here: Quadratic) -> float:
        """Return how far the model is above the profile, which a stiff spring on φ shows."""
        units = self._units(here)
        a = self.quantity.gradient(here.x, units)
        damping = 2 * self._rise / (_LONGEST * units) ** 2
        directions = conjugate_directions(here.hessian, damping)
        if size := norm(along := directions @ a):
            directions = directions - (1 - _LEAST_GAIN**2) * np.outer(
                along / size**2, along @ directions
            )
        return -here.change(_newton(self.models.box, here.x, directions, here.gradient))

    def _tried(
        self, here: Quadratic, a: Array, step: _Step, damping: float
    ) -> Search[tuple[Quadratic | None, float]]:
        """Return the best of a step and its corrections, and the share of its promise it keeps."""

        def penalty(model: Quadratic) -> tuple[float, float]:
            value = self.quantity.value(model.x) - start
            return max(model.f - self._threshold, 0) - step.multiplier * value / 2, -value

        start = self.quantity.value(here.x)
        trial = yield from self._moved(here, step)
        for _ in range(_CORRECTIONS):
            is_outside = trial is not None and trial.f > self._threshold
            if trial is None or (trial.is_fresh and penalty(trial) < penalty(here)):
                break
            if EPS * (trial.f - self._threshold) > self._rise:  # Δ is lost in this model's rounding
                break
            correction = self._step(trial, a, damping, 0.0 if is_outside else max(step.gain, 0.0))
            if self._is_on_threshold(trial, correction) or not (is_outside or correction.room):
                break
            corrected = yield from self._moved(trial, correction)
            if corrected is None or not penalty(corrected) < penalty(trial):
                break
            trial = corrected
        if trial is None or trial.f > max(here.f, self._threshold + self._rise):
            return None, 0.0
        excess = max(here.f + here.change(step.s) - self._threshold, 0)
        predicted = penalty(here)[0] - excess + step.multiplier * step.gain / 2
        if not predicted > 0:  # the step only lowers f, or reaches a bound for free
            return trial, float(trial.f <= self._threshold and penalty(trial) <= penalty(here))
        return trial, (penalty(here)[0] - penalty(trial)[0]) / predicted

    def _moved(self, origin: Quadratic, step: _Step) -> Search[Quadratic | None]:
        x, box = origin.x + step.s, self.models.box
        if not np.isfinite(x).all():
            return None
        return (yield from self.models.moved(origin, box.clip(x) if box else x))

    def _step(self, here: Quadratic, a: Array, damping: float, most: float = math.inf) -> _Step:
        """Return s for the least μ at which the model reaches the threshold, or aᵀs its limit."""
        box, weights = self.models.box, damping / self._units(here) ** 2
        directions = conjugate_directions(here.hessian, weights)
        room = float(np.abs(a[a != 0]) @ box.room(here.x, a)[a != 0]) if box else math.inf
        gap, most = self._threshold - here.f, min(most, room)

        def step(multiplier: float) -> _Step:
            s = _newton(box, here.x, directions, here.gradient - multiplier * a)
            size = (max(float(s @ here.hessian @ s), 0.0) + s * s @ weights) / 2
            return _Step(s, multiplier, float(a @ s), float(size), room)

        def suffices(found: _Step) -> bool:
            return found.gain >= most or bool(here.gradient @ found.s + found.size >= gap)

        along, g = directions @ a, directions @ here.gradient
        if not (variance := float(along @ along)) > 0:
            return step(0.0)
        free = math.sqrt(max(2 * gap + float(g @ g), 0.0) / variance)
        free = max(min(free, (most + float(along @ g)) / variance), 0.0)
        if box is None or box.contains(here.x + (free * along - g) @ directions):
            return step(free)
        if suffices(low := step(0.0)):
            return low
        high = step(free or math.sqrt(self._rise / variance))
        for _ in range(_BISECTIONS):
            if suffices(high):
                break
            low, high = high, step(4 * high.multiplier)
        for _ in range(_BISECTIONS):
            middle = step((low.multiplier + high.multiplier) / 2)
            low, high = (low, middle) if suffices(middle) else (middle, high)
        return high


def _newton(box: Box | None, x: Array, directions: Array, gradient: Array) -> Array:
    """Return the minimizer within the bounds, for directions whose curvatures are all 1."""
    derivatives = directions @ gradient
    step = -derivatives @ directions
    if box is None or box.contains(x + step):
        return np.asarray(step)
    return minimize_in_box(box, x, directions, derivatives)[0]
