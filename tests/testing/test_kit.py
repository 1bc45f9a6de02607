from importlib.util import find_spec

import pytest

import lazytaylor as lt
from lazytaylor._plugins.registry import offers, plugin_manager
from lazytaylor.testing import check

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

BUILT_IN = [
    (kind, name)
    for kind in ("oracle", "approximator", "solver", "adapter")
    for name in offers(plugin_manager(), kind)
    if name != "petab"  # tests/petab checks it
]
USER_OPTIONS = {
    "python": {"fun": "scipy.optimize:rosen", "jac": "scipy.optimize:rosen_der", "x0": [1, 2]},
    "jax": {"fun": lambda x: (x[0] * x[1] - 1) ** 4 + x[1] ** 3, "x0": [1.5, 2]},
    "rosenbrock": {"n": 4},
    "command": {"program": "echo {{a}} 1", "returns": "gradient", "x0": {"a": 2.0}},
}


@pytest.mark.parametrize(("kind", "name"), BUILT_IN)
def test_every_built_in_passes(kind, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = USER_OPTIONS.get(name, {}) if kind == "oracle" else {}
    component = lt.component(kind, name, **options)
    if name in ("logistic", "log_sum_exp"):  # four features try the same formulas, in less time
        component._rows = component._rows[:, :4]
    check(component, orders=(1, 2, 3, 4))


@pytest.mark.parametrize("name", offers(plugin_manager(), "method"))
def test_every_built_in_method_passes(name):
    library = {"fides": "fides", "newuoa": "nlopt", "dfo-ls": "dfols"}.get(name, "scipy")
    if not find_spec(library):
        pytest.skip(f"needs {library}")
    check(lt.component("method", name))


def test_a_class_is_no_component():
    with pytest.raises(AssertionError, match="not an instance"):
        check(lt.TensorApproximator)


def test_a_component_must_take_some_order():
    with pytest.raises(AssertionError, match="refuses every order"):
        check(lt.component("solver", "cubic"), orders=[3])
