"""lazytaylor as an optimizer for pyPESTO (the `petab` extra)."""

from lazytaylor._api.pypesto import LazytaylorOptimizer

__all__ = ["LazytaylorOptimizer"]
