"""The built-in components. They arrive by the same hooks as a stranger's, and are reached by
name: the modules of this package are not public."""

from collections.abc import Mapping

from lazytaylor import hookimpl
from lazytaylor_plugins._moved import register_old_names
from lazytaylor_plugins.adapters.merit import MeritRadius
from lazytaylor_plugins.adapters.noisy import NoisyRadius
from lazytaylor_plugins.adapters.paper import FixedAdapter, PaperAdapter
from lazytaylor_plugins.adapters.radius import RadiusAdapter
from lazytaylor_plugins.adapters.ratio import RatioAdapter
from lazytaylor_plugins.adapters.safeguarded import (
    SafeguardedAdapter,
    SafeguardedRadius,
    SafeguardedValley,
)
from lazytaylor_plugins.approximators.differences import ForwardFD, SymmetrizedFD
from lazytaylor_plugins.approximators.exact import Exact
from lazytaylor_plugins.approximators.fisher import Fisher
from lazytaylor_plugins.approximators.hermite import Hermite
from lazytaylor_plugins.approximators.kriging import Kriging
from lazytaylor_plugins.approximators.lagrangian import LagrangianSecants
from lazytaylor_plugins.approximators.lazy_jacobian import LazyJacobian
from lazytaylor_plugins.approximators.lbfgs import LBFGS
from lazytaylor_plugins.approximators.quasi_tensor import QuasiTensor
from lazytaylor_plugins.approximators.regression import RegressionApproximator
from lazytaylor_plugins.approximators.residuals import ResidualSecants
from lazytaylor_plugins.approximators.sparse import SparseFD, SparseSecants
from lazytaylor_plugins.approximators.sparse_jacobian import SparseJacobian
from lazytaylor_plugins.approximators.sr1 import SR1
from lazytaylor_plugins.approximators.zero import Zero
from lazytaylor_plugins.baselines.fides import Fides
from lazytaylor_plugins.baselines.nlopt import NEWUOA
from lazytaylor_plugins.baselines.scipy import BFGS, COBYQA, LBFGSB, SLSQP, TrustConstr, TrustExact
from lazytaylor_plugins.baselines.squares import DFOLS, LeastSquares
from lazytaylor_plugins.features import FEATURES
from lazytaylor_plugins.oracles.alpha_pinene import AlphaPinene
from lazytaylor_plugins.oracles.command import Command
from lazytaylor_plugins.oracles.cosine import Cosine
from lazytaylor_plugins.oracles.cutest import Cutest
from lazytaylor_plugins.oracles.holder import Holder
from lazytaylor_plugins.oracles.jax import Jax
from lazytaylor_plugins.oracles.petab import PEtab
from lazytaylor_plugins.oracles.python import Python
from lazytaylor_plugins.oracles.regression import Logistic, LogSumExp
from lazytaylor_plugins.oracles.rosenbrock import Rosenbrock
from lazytaylor_plugins.oracles.slow_tail import SlowTail
from lazytaylor_plugins.presets import (
    Fast,
    FastConstrained,
    FastFisher,
    FastNoisy,
    FastSquares,
    Paper,
)
from lazytaylor_plugins.solvers import SOLVERS


@hookimpl
def lazytaylor_methods() -> Mapping[str, type]:
    return {
        "fast": Fast,
        "fast_squares": FastSquares,
        "fast_fisher": FastFisher,
        "fast_noisy": FastNoisy,
        "fast_constrained": FastConstrained,
        "paper": Paper,
        "bfgs": BFGS,
        "l-bfgs-b": LBFGSB,
        "slsqp": SLSQP,
        "trust-exact": TrustExact,
        "trust-constr": TrustConstr,
        "cobyqa": COBYQA,
        "newuoa": NEWUOA,
        "fides": Fides,
        "least_squares": LeastSquares,
        "dfo-ls": DFOLS,
    }


@hookimpl
def lazytaylor_oracles() -> Mapping[str, type]:
    return {
        "alpha_pinene": AlphaPinene,
        "rosenbrock": Rosenbrock,
        "log_sum_exp": LogSumExp,
        "logistic": Logistic,
        "cosine": Cosine,
        "slow_tail": SlowTail,
        "holder": Holder,
        "cutest": Cutest,
        "python": Python,
        "command": Command,
        "petab": PEtab,
        "jax": Jax,
    }


@hookimpl
def lazytaylor_approximators() -> Mapping[str, type]:
    return {
        "forward_fd": ForwardFD,
        "symmetrized_fd": SymmetrizedFD,
        "quasi_tensor": QuasiTensor,
        "exact": Exact,
        "sr1": SR1,
        "kriging": Kriging,
        "lbfgs": LBFGS,
        "sparse_fd": SparseFD,
        "sparse_secants": SparseSecants,
        "hermite": Hermite,
        "zero": Zero,
        "residual_secants": ResidualSecants,
        "lazy_jacobian": LazyJacobian,
        "sparse_jacobian": SparseJacobian,
        "fisher": Fisher,
        "regression": RegressionApproximator,
        "lagrangian": LagrangianSecants,
    }


@hookimpl
def lazytaylor_solvers() -> Mapping[str, type]:
    return SOLVERS


@hookimpl
def lazytaylor_adapters() -> Mapping[str, type]:
    return {
        "paper": PaperAdapter,
        "fixed": FixedAdapter,
        "ratio": RatioAdapter,
        "safeguarded": SafeguardedAdapter,
        "radius": RadiusAdapter,
        "safeguarded_radius": SafeguardedRadius,
        "safeguarded_valley": SafeguardedValley,
        "noisy_radius": NoisyRadius,
        "merit_radius": MeritRadius,
    }


@hookimpl
def lazytaylor_features() -> Mapping[str, type]:
    return FEATURES


register_old_names()
