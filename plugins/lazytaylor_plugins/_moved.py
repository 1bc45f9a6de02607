"""A pickle names its classes. These are the ones of release f679d13 that have been renamed."""

import sys

from lazytaylor_plugins.adapters import step_limit
from lazytaylor_plugins.approximators import fisher, hermite, residual_model


def register_old_names() -> None:
    sys.modules["lazytaylor_plugins.adapters.reach"] = step_limit
    vars(step_limit)["Reach"] = step_limit.StepLimit
    vars(fisher)["_Rival"] = fisher._Fallback
    vars(hermite)["SlabTensor"] = hermite.LowRankTensor
    vars(residual_model)["Bends"] = residual_model.FactoredHessians
