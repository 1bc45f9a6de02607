"""The measurements that fill in the `Scale`."""

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import EPS, Array
from lazytaylor._derivatives.directional import Soundings, fit
from lazytaylor._derivatives.noise_estimation import CLEARLY, measure_scatter
from lazytaylor._derivatives.scale import Scale, first_height
from lazytaylor._evaluation.counter import Counter


class Survey:
    """Probes that are fitted to the noise, and tell the lengths; and the noise itself."""

    def __init__(self, counter: Counter, scale: Scale, has_gradient: bool) -> None:
        self.gradient_noise = 0.0  # in norm
        self._counter = counter
        self._scale = scale
        self._has_gradient = has_gradient
        self._axes: tuple[Point, tuple[float, float, bool], Soundings] | None = None
        self._noise_measured_at: Point | None = None

    def sound(self, point: Point, directions: Array, gradients: bool = False) -> Soundings:
        """Central probes of a fitting length along these directions (rows)."""

        def measure_noise(probes: Array) -> bool:
            return self.noise(point)

        return fit(self._counter, self._scale, point, directions, measure_noise, gradients)[0]

    def axes(self, point: Point, rough: bool = False) -> Soundings:
        """`sound` along every variable, which also measures its length.

        `rough` probes are taken as soon as they tell the length, though better ones exist.
        """
        scale = self._scale

        def measure_noise(probes: Array) -> bool:
            return self.noise(point, np.diag(probes))

        def terms(rough: bool) -> tuple[float, float, bool]:
            return scale.noise.error(point.f), scale.height(point.f), rough

        if self._axes and self.has_axes(point) and self._axes[1] in (terms(rough), terms(False)):
            return self._axes[2]
        guess = np.diag(scale.central_steps(point.x, point.f))
        found, error = fit(self._counter, scale, point, guess, measure_noise, rough=rough)
        self.learn_from_axes(point, found, error)
        self._axes = point, terms(rough), found
        return found

    def has_axes(self, point: Point) -> bool:
        return self._axes is not None and self._axes[0] is point

    def learn_from_axes(self, point: Point, found: Soundings, error: float) -> None:
        """Each probe is along one variable; some variables may have none."""
        height, steps = self._scale.height(point.f, error), np.abs(found.probes).max(axis=1)
        if not height:
            return
        if point.f == self._scale.first_value:
            slopes, bends = np.nan_to_num(np.abs([found.slopes, found.bends]))
            height = max(height, first_height(point.f, slopes / steps, bends / steps**2))
        precision = max(error / height, EPS)
        lengths = steps * np.sqrt(height / found.effects(height))
        # Of a variable that f hardly depends on, no more is known than a fitting probe would tell.
        lengths = np.fmin(lengths, steps * precision ** (-5 / 12))
        # It may be on an asymptote, with a wall behind it: no central step goes into the unknown.
        reach = np.maximum(steps, steps / self._scale.remoteness(point.x, found.probes))
        lengths = np.fmin(lengths, reach * precision ** (-1 / 3))
        shown, learnt = found.visible(error), np.full(point.x.size, np.nan)
        learnt[np.abs(found.probes[shown]).argmax(axis=1)] = lengths[shown]
        self._scale.learn(learnt, precision, height)

    def noise(self, point: Point, steps: Array | None = None) -> bool:
        """Measure the noise, once a point. True if it is clearly not what was assumed."""
        if self._noise_measured_at is point:
            return False
        self._noise_measured_at, noise = point, self._scale.noise
        assumed = noise.error(point.f)
        steps = self._scale.central_steps(point.x) if steps is None else steps
        found = measure_scatter(self._counter, self._scale, point, steps, self._has_gradient)
        if found is None:
            return False
        self.gradient_noise = found.gradient
        if not (noise.is_coarse and found.residuals < noise.of_residuals):
            noise.value = found.value
            if point.residuals is not None:
                noise.of_squares(found.residuals, point.residuals, point.f)
        noise.of_gradient(found.relative)
        return not assumed / CLEARLY <= noise.error(point.f) <= CLEARLY * assumed
