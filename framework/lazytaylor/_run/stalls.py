"""Noticing that progress has stalled, and finding out why."""

import math

from lazytaylor._core.interfaces import Step
from lazytaylor._core.records import Point, Setting
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import EPS, norm
from lazytaylor._oracle.evaluator import CountedEvaluator
from lazytaylor._oracle.measurements import find_mismatch, measure_noise, steepest_direction

_PATIENCE = 8  # idle steps before the first inquiry; it doubles with each, to bound their cost
_MOST_PATIENCE = 512
# So many in a row that find no cause end the run. Free steps get twice as many: it may be their
# tensor that is at fault, which the safeguard needs time to put right.
_INQUIRIES = 3
_SHORT = math.sqrt(EPS)  # a step, relative to the variables' sizes
_BETTER_GRADIENT = 0.9
_CLEARLY = 4.0  # times the noise

# A simulation's gradient and values disagree by about its solver's tolerance. As a share of the
# gradient's scale, up to the first is borne, up to the second is noise, and more is a mistake.
_TIGHT, _LOOSE = 1e-5, 3e-4

AT_THE_EDGE = (
    "f keeps falling up to the edge of the region where it is finite. Change variables "
    "(a logarithm, say) so that it has a minimum inside."
)


class StallWatch:
    """Counts idle steps: repeats and those too small to show, if neither f nor ∇f improves."""

    def __init__(self, oracle: CountedEvaluator, setting: Setting) -> None:
        self._oracle = oracle
        self._has_gradient = setting.oracle_order > 0
        self._tol = setting.tol
        self._first_norm = math.nan
        self._least_f = self._least_norm = math.inf
        self._patience = _PATIENCE
        self._idle = self._inquiries = self._outside = self._calls = 0
        self._gradient_noise = 0.0

    def observe(self, step: Step, best: Point) -> bool:
        """Raise `Stop` at a dead end. True if the oracle's accuracy was put right instead."""
        oracle = self._oracle
        if math.isnan(self._first_norm):
            self._first_norm = step.origin.grad_norm
        length = norm((step.trial.x - step.origin.x) / oracle.sizes(step.origin.x))
        if not (self._has_gradient or oracle.central) and length <= 10 * _SHORT:
            oracle.refine()  # a forward difference is wrong by about its own step
            return True

        # A wild step is no sign of an edge; a short one that is still outside is.
        outside = not step.trial.finite and length <= math.sqrt(_SHORT)
        self._outside = self._patience if outside else max(self._outside - 1, 0)
        if best.f < self._least_f - _CLEARLY * oracle.noise.error(best.f):
            self._least_f, self._least_norm = best.f, math.inf
            if step.decrease > step.blur and length > _SHORT:
                self._idle = self._inquiries = 0
        if step.trial.grad_norm < _BETTER_GRADIENT * self._least_norm:
            if math.isfinite(self._least_norm):
                self._idle = self._inquiries = 0
            self._least_norm = step.trial.grad_norm
        repeated, self._calls = self._calls == oracle.calls, oracle.calls
        if length > _SHORT and step.proposal.predicted > step.blur and not repeated:
            return False

        self._idle += 1
        if self._inquiries >= _INQUIRIES * (2 if step.block.free else 1):
            raise self._dead_end(best)
        if self._idle < self._patience:
            return False
        self._idle, self._patience = 0, min(2 * self._patience, _MOST_PATIENCE)
        self._inquiries += 1
        return self._inquire(best)

    def audit(self, origin: Point, solution: Point) -> None:
        """A wrong gradient can lead to its own zero without a stall. The last step shows it, at
        no cost: f has changed far more than so small a gradient allows."""
        step, size = solution.x - origin.x, norm(self._oracle.sizes(solution.x))
        if not (self._has_gradient and step.any()):
            return
        change = norm(solution.derivatives[1] - origin.derivatives[1]) * size / norm(step)
        borne = max(_CLEARLY * origin.grad_norm, _LOOSE * min(self._first_norm, change))
        if abs(solution.f - origin.f) > borne * norm(step) + self._oracle.noise.blur(origin.f):
            mismatch = find_mismatch(self._oracle, solution, step)
            if mismatch and mismatch.size > borne:
                raise Stop(Status.BAD_GRADIENT, mismatch.describe())

    def _inquire(self, best: Point) -> bool:
        oracle, noise = self._oracle, self._oracle.noise
        if self._outside:
            raise Stop(Status.NOT_FINITE, AT_THE_EDGE)
        levels = measure_noise(oracle, best, self._has_gradient)
        self._gradient_noise = levels.gradient
        if self._has_gradient and best.grad_norm <= _CLEARLY * levels.gradient:
            raise self._noise_floor(best)
        doubt = noise.blur(best.f) if self._has_gradient else noise.error(best.f)
        if _CLEARLY * levels.value > doubt and levels.value > _CLEARLY * noise.error(best.f):
            noise.value, noise.relative = levels.value, min(levels.gradient / levels.change, _TIGHT)
            oracle.refine()
            return True
        if not self._has_gradient:
            return self._inquire_of_differences(best)

        mismatch = find_mismatch(oracle, best, steepest_direction(oracle, best))
        if mismatch is None:
            return False
        share = mismatch.size / min(self._first_norm, levels.change)
        if share > _LOOSE:
            raise Stop(Status.BAD_GRADIENT, mismatch.describe())
        if share > _TIGHT:
            raise Stop(Status.NOISE, f"tol={self._tol:g} is below the noise. {mismatch.describe()}")
        # Let the gradients decide, as far around as they and the values can disagree.
        noise.value = max(noise.value, mismatch.size * _LOOSE * norm(oracle.sizes(best.x)))
        self._gradient_noise = best.grad_norm
        return True

    def _inquire_of_differences(self, best: Point) -> bool:
        self._oracle.central_gradient(best)
        truncation, rounding = self._oracle.central_error(best)
        too_long = truncation > _CLEARLY * rounding
        if too_long.any() and self._inquiries < _INQUIRIES:
            self._oracle.shorten(too_long)
            return True
        if not best.grad_norm > _CLEARLY * norm(truncation + rounding):
            raise self._noise_floor(best)
        return False

    def _noise_floor(self, best: Point) -> Stop:
        return Stop(
            Status.NOISE,
            f"tol={self._tol:g} is below the noise: neither f nor its gradient (norm "
            f"{best.grad_norm:.2g}) has digits left. Raise tol, or compute them more accurately.",
        )

    def _dead_end(self, best: Point) -> Stop:
        # An inquiry sees the noise at one place; along the way it may well be larger.
        if not self._has_gradient or best.grad_norm <= 1e3 * self._gradient_noise:
            return self._noise_floor(best)
        return Stop(
            Status.STALLED,
            "No step makes progress, though the gradient is not small. f may have a kink here, "
            "or be too ill-conditioned: smooth it, rescale it, or start elsewhere. If the "
            "Lipschitz constant is fixed, raise it.",
        )
