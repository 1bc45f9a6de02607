"""A preset is told what a problem offers, and the run logs the method that took it."""

import numpy as np
import pytest
from scipy import sparse
from support import DECAY

import lazytaylor as lt

N = 20


class Started:
    @lt.hookimpl
    def lazytaylor_start(self, setting, config):
        self.setting, self.config = setting, config


def sphere(**options):
    return {"fun": lambda x: x @ x, "x0": np.ones(N), "jac": lambda x: 2 * x, **options}


SQUARES = {"fun": lt.ResidualFunctionOracle(DECAY.residuals), "x0": DECAY.start}
SPARSE = sphere(hess=lambda x: 2 * sparse.eye_array(N))


@pytest.mark.parametrize(
    ("problem", "kind", "colours", "method"),
    [
        (sphere(), "general", None, "fast"),
        (sphere(hess=lambda x: 2 * np.eye(N)), "general", None, "fast"),
        (SPARSE, "sparse_hess", 0, "fast"),
        (sphere(hess_sparsity=np.eye(N)), "sparse_hess", 1, "fast"),
        (sphere(approx_hess=lambda x: np.eye(N)), "approx_hess", None, "fast_fisher"),
        (SQUARES, "squares", None, "fast_squares"),
        (SQUARES | {"solver": "cubic"}, "squares", None, "fast"),
    ],
)
def test_the_structure_and_the_method_that_ran(problem, kind, colours, method):
    started = Started()
    assert lt.minimize(**problem, listeners=[started]).success
    structure, config = started.setting.structure, started.config
    assert (structure.kind, structure.colours, config["method"]) == (kind, colours, method)
    assert config.get("requested_method") == (None if method == "fast" else "fast")


@pytest.mark.parametrize(
    ("answer", "kind", "method"),
    [("self", "sparse_hess", "Own"), (None, "general", "Own"), ("fast", "sparse_hess", "fast")],
)
def test_a_preset_takes_a_structure_declines_it_or_hands_it_on(answer, kind, method):
    class Own(type(lt.component("method", "paper"))):
        def preset_for(self, structure):
            if structure.kind != "sparse_hess":
                return self
            return self if answer == "self" else answer

    started = Started()
    assert lt.minimize(**SPARSE, method=Own(), listeners=[started]).success
    assert (started.setting.structure.kind, started.config["method"]) == (kind, method)
