"""SciPy's own solvers. A user may have put lazytaylor's under their public names."""

from scipy.optimize._lsq import least_squares
from scipy.optimize._minimize import minimize

__all__ = ["least_squares", "minimize"]
