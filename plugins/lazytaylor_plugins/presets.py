"""The presets. Each is only a choice of components."""

from lazytaylor import Preset, Setting
from lazytaylor_plugins.solvers import solver_for

# With a worker for each probe, a Hessian costs no time but its eigendecomposition.
_LARGEST_PARALLEL_HESSIAN = 2000
_FEW_VARIABLES = 12  # `sr1` and `lbfgs` need as many calls here
_MOST_KRIGED = 6  # variables: beyond them it saves few calls, and its time grows as n³
_PROBED_IN, _MOST_PROBED = 4, 100  # steps, and variables


def _fills_a_matrix(setting: Setting) -> bool:
    """Return whether there will soon be a pair for each variable, which is when SR1 does best."""
    spare = (setting.workers - 1) * (setting.oracle_order > 0)
    return setting.n <= max(_FEW_VARIABLES, min(_PROBED_IN * spare, _MOST_PROBED))


def _secant_matrix(setting: Setting) -> str:
    """Return the quasi-Newton matrix for this size.

    Kriging adds nothing to probes on spare workers, and from values it is slow to give up at a
    kink. Without bounds it saves too few calls for its time.
    """
    if not _fills_a_matrix(setting):
        return "lbfgs"
    pays = setting.box is not None and setting.oracle_order > 0 and setting.workers == 1
    return "kriging" if pays and setting.n <= _MOST_KRIGED else "sr1"


class Paper(Preset):
    """Algorithm 2 of Doikov and Grapiglia, as published."""

    adapter = "paper"

    def approximator(self, setting: Setting) -> str:
        return "forward_fd" if setting.structure.kind != "sparse_hess" else "sparse_fd"

    def solver(self, setting: Setting) -> str:
        return solver_for(setting.order)


class Fast(Preset):
    """Secant tensors and a ratio test, with the paper's method as a safeguard."""

    adapter = "safeguarded"
    for_squares = "fast_squares"
    for_approx_hess = "fast_fisher"
    for_noise = "fast_noisy"
    for_constraints = "fast_constrained"
    takes_sparse = True
    default_tol = None

    def default_order(self, n: int, oracle_order: int, workers: int) -> int:
        spare_workers = workers > n and n <= _LARGEST_PARALLEL_HESSIAN
        return 3 if oracle_order >= 2 or (oracle_order == 1 and spare_workers) else 2

    def approximator(self, setting: Setting) -> str:
        if setting.order == 1:
            return "exact" if setting.oracle_order else "forward_fd"
        if setting.structure.kind == "sparse_hess":
            return "sparse_secants"
        if setting.order == 2:
            return _secant_matrix(setting)
        return "hermite" if setting.order == 3 else "quasi_tensor"

    def solver(self, setting: Setting) -> str:
        if setting.structure.kind == "sparse_hess" or (
            setting.order == 2 and not _fills_a_matrix(setting)
        ):
            return "krylov"
        return solver_for(setting.order, otherwise="chebyshev")


class FastSquares(Preset):
    """For a sum of squares: secant tensors of each residual, with the same safeguard."""

    adapter = "safeguarded_valley"
    for_noise = "fast_noisy"
    for_constraints = "fast_constrained"
    takes_sparse = True
    default_tol = None

    def default_order(self, n: int, oracle_order: int, workers: int) -> int:
        return min(oracle_order + 1, 2)

    def approximator(self, setting: Setting) -> str:
        if setting.structure.kind == "sparse_squares":
            return "sparse_jacobian"
        probes = setting.structure.colours or setting.n
        is_costly = setting.order == 1 and not setting.oracle_order and setting.workers <= probes
        return "lazy_jacobian" if is_costly else "residual_secants"

    def solver(self, setting: Setting) -> str:
        return "levenberg" if setting.structure.kind == "sparse_squares" else "tensor_newton"


class FastFisher(Preset):
    """For a gradient with `approx_hess`: that matrix corrected, with the same safeguard."""

    adapter = "safeguarded_valley"
    default_tol = None
    default_ftol = 1e-8  # the matrix comes from a simulation, which seldom has more digits

    def default_order(self, n: int, oracle_order: int, workers: int) -> int:
        return 2

    def approximator(self, setting: Setting) -> str:
        return "fisher"

    def solver(self, setting: Setting) -> str:
        return "cubic"


class FastNoisy(Preset):
    """For noisy values or residuals: a regression on points far apart, in a trust region."""

    adapter = "noisy_radius"
    default_tol = None

    def default_order(self, n: int, oracle_order: int, workers: int) -> int:
        return 2

    def approximator(self, setting: Setting) -> str:
        return "regression"

    def solver(self, setting: Setting) -> str:
        return "cubic"


class FastConstrained(Preset):
    """For constraints other than bounds: a secant model of each, in a trust region."""

    adapter = "merit_radius"
    default_tol = None

    def default_order(self, n: int, oracle_order: int, workers: int) -> int:
        return min(oracle_order + 1, 2)

    def approximator(self, setting: Setting) -> str:
        return "lagrangian"

    def solver(self, setting: Setting) -> str:
        return "sqp"
