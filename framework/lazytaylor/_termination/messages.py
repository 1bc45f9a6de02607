"""The messages that more than one test can end a run with."""

AT_THE_EDGE = (
    "f keeps decreasing up to the edge of the region where it is finite. Give bounds just inside "
    "that edge, or change variables (a logarithm, say) so that it has a minimum inside."
)
NO_PROGRESS = (
    "No step makes progress, though f is not flat. It may have a kink here, or be too "
    "ill-conditioned: smooth it, give x_scale, or start elsewhere."
)
