"""σ as the multiplier of a trust radius."""

import math
from dataclasses import dataclass

import numpy as np

from lazytaylor import Block, Model, Point, Proposal, Setting, Step, StepSizeAdapter, Verdict
from lazytaylor_plugins.adapters.free import GOOD, POOR, SIGMA_RANGE, free_block, is_void

_NEAR = 0.7  # of the radius: a step that is held back is at least this long
_SHIFTS = np.geomspace(1, 1e-20, 300)  # of the one that alone would hold a step to the radius
_FELT = 1e-6  # of the predicted decrease: with less, the regularizer holds nothing back
_FIRM = 0.01  # with this much it begins to shorten the step
_GROWTH = 2.0
_AFTER = {True: 0.5, False: 0.25}  # a poor step's length: if it was taken, and if not
_AFTER_STALE = 0.8  # a lazy Jacobian is more often at fault than the length
_MOST_UNITS = 10.0  # of a variable, in the first radius: beyond that its size is a mere shift
_CAUTION = 0.4  # from values a further step costs little beside the probes, and teaches the bends
_TRIES = 12


@dataclass
class RadiusAdapter(StepSizeAdapter):
    """The least σ that keeps the step within a radius, which follows a ratio test.

    It has no worst-case bound. It suits models that are often right as they stand, as those of a
    sum of squares are.
    """

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self._radius: float | None = setting.first_step
        self._begin_search()

    def _begin_search(self) -> None:
        self._sigma, self._tries, self._low, self._high = 0.0, 0, 0.0, math.inf

    def restart(self) -> None:
        self._radius = None

    def plan(self, point: Point) -> Block:
        self._x = point.x
        return free_block(self.setting)

    def sigma(self, model: Model) -> float:
        self._radius = self._radius or self._first_radius(model)
        if not self._sigma:
            self._sigma = self._suggestion(model, self._radius)
        return self._sigma

    def admits(self, model: Model, proposal: Proposal) -> bool:
        """σ is right if the step is just within the radius, or is not held back by it."""
        assert self._radius
        sigma, length = model.sigma, float(np.linalg.norm(proposal.step))
        self._tries += 1
        # The σ at which the regularizer would cost all that this step gains.
        stiff = math.factorial(model.order) * proposal.predicted / np.power(length, model.order + 1)
        if length > self._radius and sigma < SIGMA_RANGE[1]:
            # An iterative solver need not give the same step twice, so `_high` may fail now.
            self._low, self._high = sigma, self._high if self._high > sigma else math.inf
        else:
            is_held = length < _NEAR * self._radius and sigma > _FELT * stiff
            if not is_held or self._tries > _TRIES or sigma < 2 * self._low:
                return True
            self._high = sigma
        if self._low and self._high < math.inf:
            is_settled = self._high < 2 * self._low or self._tries >= _TRIES
            self._sigma = self._high if is_settled else math.sqrt(self._low) * math.sqrt(self._high)
        else:  # by ever larger factors, until it is bracketed
            factor = min(4.0**self._tries, 1e30)
            sigma = np.fmax(sigma * factor, _FIRM * stiff) if self._low else sigma / factor
            self._sigma = float(np.clip(sigma, *SIGMA_RANGE))
        return False

    def _first_radius(self, model: Model) -> float:
        """Each variable may change by its size, or by its unit."""
        sizes = np.abs(self._x / (1.0 if model.tensor.scale is None else model.tensor.scale))
        radius = float(np.linalg.norm(np.clip(sizes, 1.0, _MOST_UNITS)))
        return radius if self.setting.oracle_order else _CAUTION * radius

    def _suggestion(self, model: Model, radius: float) -> float:
        """The σ that holds the step of the model's parabola to the radius."""
        p, slope = model.order, model.projected_slope
        shifts = np.linalg.norm(slope) / radius * _SHIFTS
        if model.tensor.is_implicit:  # the search begins with a step that nothing holds back
            hessian = np.array(np.nan)
        else:
            hessian = model.smooth_hessian(np.zeros(slope.size))
        if np.isfinite(hessian).all():
            values, vectors = np.linalg.eigh(hessian)
            lengths = np.linalg.norm(slope @ vectors / (np.abs(values) + shifts[:, None]), axis=1)
            shifts = shifts[: max(np.count_nonzero(lengths < radius), 1)]
        sigma = math.factorial(p) * shifts[-1] / np.power(radius, p - 1)
        return float(np.clip(np.nan_to_num(sigma), *SIGMA_RANGE))

    def judge(self, step: Step) -> Verdict:
        self._begin_search()
        if is_void(step):
            self._radius = None
            return Verdict(accept=False, end="halt")
        if step.walls.any():  # the framework keeps the next step off them
            return Verdict(accept=False)
        accept = step.decrease > 0
        self._resize(step, step.decrease / step.proposal.predicted, accept)
        return Verdict(accept)

    def _resize(self, step: Step, ratio: float, accept: bool) -> None:
        length = float(np.linalg.norm(step.proposal.step))
        if ratio > GOOD:
            self._radius = max(self._radius or 0.0, length * _GROWTH)
        elif not ratio >= POOR:
            is_stale = step.origin.residuals is not None and step.origin.jacobian is None
            self._radius = length * (_AFTER_STALE if is_stale else _AFTER[accept])
        self._x = step.trial.x if accept else step.origin.x
