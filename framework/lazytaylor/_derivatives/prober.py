"""Probes of f around a point. They also measure the noise and the variables' lengths."""

from functools import partial

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import EPS, Array
from lazytaylor._derivatives.directional import (
    Differences,
    central_differences,
    gradient_differences,
)
from lazytaylor._derivatives.noise import SIGNIFICANT
from lazytaylor._derivatives.noise_check import check_noise
from lazytaylor._derivatives.noise_estimation import estimate_noise, read_oracle
from lazytaylor._derivatives.scale import Scale, initial_variation
from lazytaylor._derivatives.step_search import search_steps
from lazytaylor._derivatives.steps import central_steps
from lazytaylor._evaluation.counter import Counter


class Prober:
    """It keeps the last differences along the axes, so that they are paid for once."""

    def __init__(self, counter: Counter, scale: Scale) -> None:
        self._counter, self._scale, self._noise = counter, scale, scale.noise
        self._axes: tuple[Point, tuple[float, float, bool], Differences] | None = None
        self._noise_measured_at: Point | None = None
        self.may_change_method = False

    def check_for_large_noise(self, point: Point) -> None:
        """Raise `TooNoisy` if it is so, and the run `may_change_method`. It looks only once."""
        if self.may_change_method:
            self.may_change_method = False
            check_noise(self._counter, self._scale, point)

    def central(self, point: Point, probes: Array) -> Differences:
        """Return central differences of values, with these very probes (rows)."""
        return central_differences(self._counter, point, probes)

    def forward(self, point: Point, probes: Array) -> Differences:
        """Return forward differences of the oracle's gradient, with these very probes."""
        return gradient_differences(self._counter, point, probes)

    def along(self, point: Point, directions: Array, with_gradients: bool = False) -> Differences:
        """Return central differences along these directions, each with the step that suits it."""

        def measure_noise(probes: Array) -> bool:
            return self.measure_noise(point)

        terms = self._counter, self._scale, point, directions
        return search_steps(*terms, measure_noise, with_gradients)[0]

    def along_axes(self, point: Point, is_rough: bool = False) -> Differences:
        """Return `along` for every variable, and update the variables' lengths from it.

        With `is_rough`, any probe that tells the length will do.
        """

        def measure_noise(probes: Array) -> bool:
            return self.measure_noise(point, np.diag(probes))

        def conditions(is_rough: bool) -> tuple[float, float, bool]:
            return self._noise.error(point.f), self._scale.variation(point.f), is_rough

        if self._axes and self.has_axes(point):
            _, measured_under, found = self._axes
            if measured_under in (conditions(is_rough), conditions(False)):
                return found
        guess = np.diag(central_steps(self._scale, point.x, point.f))
        terms = self._counter, self._scale, point, guess
        found, error = search_steps(*terms, measure_noise, is_rough=is_rough)
        self.update_lengths(point, found, error)
        self._axes = point, conditions(is_rough), found
        return found

    def has_axes(self, point: Point) -> bool:
        return self._axes is not None and self._axes[0] is point

    def update_lengths(self, point: Point, found: Differences, error: float) -> None:
        """Update the lengths from probes that each move one variable. Some may have none."""
        scale, steps = self._scale, np.abs(found.probes).max(axis=1)
        if not (variation := scale.variation(point.f, error)):
            return
        if point.f == scale.first_f:
            first, second = np.nan_to_num(np.abs([found.derivatives, found.curvatures]))
            variation = max(variation, initial_variation(point.f, first / steps, second / steps**2))
        precision = max(error / variation, EPS)
        lengths = steps * np.sqrt(variation / found.signals(variation))
        # If f hardly depends on a variable, its probe gives only a lower bound on its length.
        lengths = np.fmin(lengths, steps * precision ** (-5 / 12))
        visible, by_variable = found.visible(error), np.full(point.x.size, np.nan)
        by_variable[np.abs(found.probes[visible]).argmax(axis=1)] = lengths[visible]
        scale.update(by_variable, precision, variation)

    def measure_noise(self, point: Point, steps: Array | None = None) -> bool:
        """Measure the noise, once a point. Return whether it differs from what was assumed."""
        # Beside an estimate from a whole step, a line could add only the noise of the gradient.
        is_known = self._noise.spans_step and not self._scale.has_gradient
        if is_known or self._noise_measured_at is point:
            return False
        self._noise_measured_at = point
        self.check_for_large_noise(point)
        steps = central_steps(self._scale, point.x) if steps is None else steps
        assumed = self._noise.error(point.f)  # the probes may also show how values are rounded
        read = partial(read_oracle, self._counter, self._scale, point)
        terms = point.x, steps, abs(point.f), self._noise.epsilon(0)
        estimate = estimate_noise(read, self._scale, *terms)
        has_changed = estimate is not None and self._noise.update(point, estimate)
        return has_changed or self._noise.error(point.f) > SIGNIFICANT * assumed
