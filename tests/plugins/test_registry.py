import ast
import subprocess
import sys

import pytest
from support import ROOT

import lazytaylor as lt
from lazytaylor_plugins.approximators.differences import SymmetrizedFD


def offering(name, cls=SymmetrizedFD):
    class Notebook:
        @lt.hookimpl
        def lazytaylor_approximators(self):
            return {name: cls}

    return Notebook()


def test_a_notebook_cell_can_be_run_again():
    lt.register(offering("mine"))
    lt.register(offering("mine"))
    assert lt.minimize("cosine", method="paper", approximator="mine").success


def test_two_plugins_claiming_a_name_are_both_named():
    lt.register(offering("forward_fd"))
    with pytest.raises(lt.UsageError, match=r"forward_fd: lazytaylor .* and .*Notebook"):
        lt.minimize("cosine")


def test_an_offer_of_the_wrong_kind_is_refused():
    lt.register(offering("mine", dict))
    with pytest.raises(lt.UsageError, match="not a subclass of TensorApproximator"):
        lt.minimize("cosine")


def test_a_misspelt_hook_is_refused():
    class Misspelt:
        @lt.hookimpl
        def lazytaylor_aproximators(self):
            return {}

    with pytest.raises(lt.UsageError, match="lazytaylor_aproximators"):
        lt.register(Misspelt())


def test_a_third_party_baseline():
    class Descent(lt.Baseline):
        def minimize(self, evaluate, x0):
            while True:
                x0 = x0 - 0.5 * evaluate(x0)[1]

    class Plugin:
        @lt.hookimpl
        def lazytaylor_methods(self):
            return {"descent": Descent}

    lt.register(Plugin())
    assert lt.minimize("cosine", method="descent").success


def test_a_plugin_that_fails_to_import_is_named_and_the_rest_work(tmp_path):
    (info := tmp_path / "a_broken-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: a-broken\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[lazytaylor]\nbroken = a_broken\n")
    (tmp_path / "a_broken.py").write_text("import not_installed")
    script = "import lazytaylor; assert lazytaylor.minimize('cosine').success"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0
    assert "a-broken" in done.stderr and "not_installed" in done.stderr


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                yield from ((node.module, alias.name) for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from ((alias.name, "") for alias in node.names)


def test_imports_run_one_way_and_plugins_use_public_names_only():
    assert not [module for module, _ in imports("framework") if module.startswith("lazytaylor_")]
    used = {pair for pair in imports("plugins") if pair[0].split(".")[0] == "lazytaylor"}
    assert used and used <= {("lazytaylor", name) for name in lt.__all__}
