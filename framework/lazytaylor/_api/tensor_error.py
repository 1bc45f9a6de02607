"""The true error of a step's tensor, from calls that the run does not count."""

import numpy as np

from lazytaylor._core.interfaces import Step
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.sparse import densified
from lazytaylor._core.tensors import norm, rescale
from lazytaylor._evaluation.answers import ask
from lazytaylor._evaluation.variables import Variables


def tensor_error(oracle: Oracle, variables: Variables, step: Step) -> float:
    """Return ‖T − ∇ᵖf(x)‖ / ‖∇ᵖf(x)‖ in the Frobenius norm, at the point that the step left."""
    tensor = step.model.tensor
    x, orders = step.origin.x, variables.needs((tensor.order,))
    found = variables.to_run(ask(oracle, variables.whole(x), orders), x)
    truth = densified(found.derivatives[tensor.order])
    entries = tensor.dense() if tensor.scale is None else rescale(tensor.dense(), 1 / tensor.scale)
    return float(np.divide(norm(entries - truth), norm(truth)))
