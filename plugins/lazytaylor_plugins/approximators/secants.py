"""Which steps a secant tensor may learn from, and how far."""

from lazytaylor import Step

HERMITE_RANGE = (0.1, 3.0)  # a cubic is trusted to change a curvature by this much
_WILD = 1e3  # a step that raised f by this many predictions says nothing about this place


def is_informative(step: Step) -> bool:
    """Whether the step has moved, to a point near enough to tell of the place that it left."""
    tame = step.decrease > 0 or -step.decrease < _WILD * step.proposal.predicted
    return (
        step.trial.finite
        and len(step.trial.derivatives) >= step.model.order
        and step.moved
        and tame
        and not (step.trial.box and step.walls.any())
    )
