"""The built-in solvers."""

from lazytaylor import SubproblemSolver
from lazytaylor_plugins.solvers.chebyshev import Chebyshev
from lazytaylor_plugins.solvers.closed_form import ClosedForm
from lazytaylor_plugins.solvers.cubic import Cubic, Krylov
from lazytaylor_plugins.solvers.levenberg import Levenberg
from lazytaylor_plugins.solvers.newton import Newton
from lazytaylor_plugins.solvers.scipy import Scipy
from lazytaylor_plugins.solvers.sqp import SQP
from lazytaylor_plugins.solvers.tensor_newton import TensorNewton

SOLVERS: dict[str, type[SubproblemSolver]] = {
    "closed_form": ClosedForm,
    "cubic": Cubic,
    "krylov": Krylov,
    "newton": Newton,
    "chebyshev": Chebyshev,
    "scipy": Scipy,
    "tensor_newton": TensorNewton,
    "levenberg": Levenberg,
    "sqp": SQP,
}


def solver_for(order: int, otherwise: str = "newton") -> str:
    """Return the name of the solver that finds the global minimizer, at orders that have one."""
    return {1: "closed_form", 2: "cubic"}.get(order, otherwise)
