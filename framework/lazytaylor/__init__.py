"""Minimize costly smooth functions with lazy high-order regularized methods."""

from lazytaylor._api.ask_tell import AskTell
from lazytaylor._api.curve_fit import curve_fit
from lazytaylor._api.least_squares import least_squares
from lazytaylor._api.minimize import minimize
from lazytaylor._api.scipy import scipy_method
from lazytaylor._api.table import read_table
from lazytaylor._core.box import Box
from lazytaylor._core.constraints import Constraints
from lazytaylor._core.feature import Feature
from lazytaylor._core.interfaces import (
    Block,
    Outcome,
    Step,
    StepSizeAdapter,
    SubproblemSolver,
    TensorApproximator,
    Verdict,
)
from lazytaylor._core.methods import Baseline, Preset
from lazytaylor._core.model import Model, Proposal
from lazytaylor._core.oracle import Evaluator, Oracle, ResidualOracle
from lazytaylor._core.qp import solve_qp
from lazytaylor._core.records import Point, Setting, Structure
from lazytaylor._core.regression import Regression
from lazytaylor._core.sparse import damped_solver
from lazytaylor._core.status import Status, UsageError
from lazytaylor._core.tensors import Array, DenseTensor, SpectralTensor, Spectrum, Tensor
from lazytaylor._evaluation.functions import FunctionOracle
from lazytaylor._evaluation.journal_format import read_journal
from lazytaylor._evaluation.poisson import poisson_residuals
from lazytaylor._evaluation.residual_functions import ResidualFunctionOracle
from lazytaylor._inference.local_model import LocalModel
from lazytaylor._moved import register_old_names as _register_old_names
from lazytaylor._plugins.hooks import hookimpl
from lazytaylor._plugins.loading import load
from lazytaylor._plugins.registry import component, register
from lazytaylor._tracking.tracker import Tracker

__all__ = [
    "Array",
    "AskTell",
    "Baseline",
    "Block",
    "Box",
    "Constraints",
    "DenseTensor",
    "Evaluator",
    "Feature",
    "FunctionOracle",
    "LocalModel",
    "Model",
    "Oracle",
    "Outcome",
    "Point",
    "Preset",
    "Proposal",
    "Regression",
    "ResidualFunctionOracle",
    "ResidualOracle",
    "Setting",
    "SpectralTensor",
    "Spectrum",
    "Status",
    "Step",
    "StepSizeAdapter",
    "Structure",
    "SubproblemSolver",
    "Tensor",
    "TensorApproximator",
    "Tracker",
    "UsageError",
    "Verdict",
    "component",
    "curve_fit",
    "damped_solver",
    "hookimpl",
    "least_squares",
    "load",
    "minimize",
    "poisson_residuals",
    "read_journal",
    "read_table",
    "register",
    "scipy_method",
    "solve_qp",
]

_register_old_names()
