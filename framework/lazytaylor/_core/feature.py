"""A feature alters a test problem, to show how solvers cope with noise, failures or bad scaling."""

from numpy.random import Generator

from lazytaylor._core.tensors import Array, Mask


class Feature:
    """A seeded change of a problem, which works with any oracle and any method.

    Override the methods that you need. Its options are its dataclass fields, and
    ``features.NAME=VALUE`` sets the first of them. Draw only from `random`: it is seeded by the
    run's seed, the feature's name and the point, so that a run can be repeated exactly.
    """

    def move_start(self, x0: Array, random: Generator) -> Array:
        """Return the start. The framework puts it back within the bounds."""
        return x0

    def change_variables(self, is_bounded: Mask, random: Generator) -> Array | None:
        """Return a vector d > 0 or a matrix A, so that the solver's y stands for x = d·y or A·y.

        A must not mix a variable that `is_bounded` with others, since the bounds must stay a box.
        """
        return None

    def fails(self, x: Array, random: Generator) -> bool:
        """Return whether the call at x gives NaN. It is not asked at the start."""
        return False

    def alter(self, values: Array, order: int, random: Generator) -> Array:
        """Return what the solver gets in place of the entries of one derivative.

        For a sum of squares they are the residuals at order 0, and the Jacobian's at order 1.
        """
        return values
