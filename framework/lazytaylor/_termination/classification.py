"""What to make of a point where f falls no further. One function for each verdict."""

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.status import Status, Stop
from lazytaylor._derivatives.evaluator import CountedEvaluator
from lazytaylor._derivatives.scale import uneven_weights
from lazytaylor._termination.quadratic import Bowl

_SMOOTH = 1 / 7  # at a quarter of a probe, a smooth f bends 1/16 as much and a kink 1/4
_ROOM = 16.0
_LOCAL = 1e-3  # of `Scale.far`: probes so short show the shape at the point itself
_MOST_NAMES = 5

AT_THE_EDGE = (
    "f keeps falling up to the edge of the region where it is finite. Give bounds just inside "
    "that edge, or change variables (a logarithm, say) so that it has a minimum inside."
)
NO_PROGRESS = (
    "No step makes progress, though f is not flat. It may have a kink here, or be too "
    "ill-conditioned: smooth it, give x_scale, or start elsewhere."
)
WRONG_JACOBIAN = (
    "The Jacobian disagrees with the residuals here, so neither the minimum nor its errors can be "
    "trusted. Check jac's signs, factors and terms, or tighten the simulation's tolerances."
)
UNCONFIRMED_FIT = (
    "No step makes progress, but the Jacobian does not show this to be a minimum: it may be a "
    "saddle, a plateau or a kink. Give jac, or start elsewhere."
)
CRAWLING = (
    "But the steps have kept coming to a halt where f could still fall, as they do along a kink "
    "(of abs or max) or in a narrow curved valley: smooth f, give jac, or change variables."
)


def has_reached_zero(oracle: CountedEvaluator, point: Point) -> bool:
    """A loss that has fallen to exactly 0 is at its minimum, whatever its shape there."""
    return point.f == 0 < oracle.scale.first_value


def plateau(oracle: CountedEvaluator, point: Point, bowl: Bowl) -> Stop | None:
    if len(bowl.axes) or bowl.held.any() or has_reached_zero(oracle, point):
        return None
    if bowl.on_edge:
        return Stop(Status.NOT_FINITE, AT_THE_EDGE)
    return drowned(oracle, point, bowl) or Stop(
        Status.STALLED,
        "f is flat around this point, as on a plateau. Start where it responds to x, or give "
        "x_scale if the variables must change by far more than their size.",
    )


def obstacle(oracle: CountedEvaluator, point: Point, bowl: Bowl) -> Stop | None:
    """The edge of f's domain, or a kink."""
    weights = uneven_weights(point.x.size)
    # Longer than those of the bowl, if the noise leaves room: x may be just beside the kink.
    stretch = np.clip(oracle.scale.precision ** (-1 / 6) / _ROOM, 1.0, _ROOM)
    steps = stretch * oracle.scale.central_steps(point.x, point.f)
    # A variable on an asymptote has no length, and f is anything but flat far behind it.
    probe = weights * np.minimum(steps, oracle.scale.far(point.x)) * (bowl.held == 0)
    long, short = np.abs(oracle.both_sides(point, np.array([probe, probe / 4])).bends)
    if bowl.on_edge or not np.isfinite(long):
        return Stop(Status.NOT_FINITE, AT_THE_EDGE)

    def is_sharp() -> bool:
        return bool(short > _SMOOTH * long + oracle.noise.least_difference(point.f, 2))

    if is_sharp():
        oracle.survey.noise(point)
    if not is_sharp():
        return None
    return Stop(
        Status.STALLED,
        "f has a kink here, so it cannot be told whether this is a minimum. Smooth it (for |t|, "
        "take sqrt(t² + small)), or use a method for nonsmooth functions.",
    )


def drowned(oracle: CountedEvaluator, point: Point, bowl: Bowl) -> Stop | None:
    """Noise so strong that only long probes show anything, and they can miss a valley."""
    scale, noise = oracle.scale, oracle.noise.value
    if not scale.is_drowned(max(abs(point.f), scale.fall(point.f))):
        return None
    # A start at a minimum of 0 has no height, but short probes that show a steep bowl.
    if len(bowl.axes) and (np.abs(bowl.axes) <= _LOCAL * scale.far(point.x)).all():
        rises = oracle.both_sides(point, _ROOM * bowl.axes).bends
        if not scale.is_drowned(rises.min()):
            return None
    return Stop(
        Status.NOISE,
        f"The noise of f, about {noise:.2g}, hides whether this is a minimum. Compute f more "
        "accurately: tighten the simulation's tolerances, or print more digits.",
    )


def dead_end(oracle: CountedEvaluator, point: Point, bowl: Bowl) -> Stop:
    found = obstacle(oracle, point, bowl) or drowned(oracle, point, bowl)
    return found or Stop(Status.STALLED, NO_PROGRESS)


def success(oracle: CountedEvaluator, bowl: Bowl, allowance: float) -> str:
    message = "The decrease that is left is within ftol"
    if oracle.noise.value > allowance:
        message += f" or the noise of f, about {oracle.noise.value:.2g}"
    if len(bowl.flat):
        single = bowl.flat[np.count_nonzero(bowl.flat, axis=1) == 1]
        names = ", ".join(
            map(oracle.variables.name, np.flatnonzero(single.any(axis=0))[:_MOST_NAMES])
        )
        message += f". f does not depend on {names or 'a combination of the variables'} here"
    return f"{message}."
