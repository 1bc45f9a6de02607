"""The folders are the architecture, and imports run one way."""

import ast
import graphlib

from support import ROOT

import lazytaylor
import lazytaylor.report

LAYERS = ["_core", "_evaluation", "_derivatives", "_termination", "_engine", "_inference"]
LAYERS += ["_plugins", "_api", "_tracking", "_report", "_command", "testing"]
FRAMEWORK = ROOT / "framework/lazytaylor"


def imports(path):
    """Every dotted name that a file imports, also inside functions and for type checkers."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names)


MODULES = {
    ".".join(path.relative_to(FRAMEWORK.parent).with_suffix("").parts): list(imports(path))
    for path in FRAMEWORK.glob("*/*.py")
}


def test_every_private_module_is_in_a_layer():
    assert {name.split(".")[1] for name in MODULES} == set(LAYERS)
    assert {path.stem for path in FRAMEWORK.glob("_*.py")} == {"__init__", "__main__", "_moved"}


def test_a_layer_imports_only_those_before_it_and_no_plugin():
    for module, names in MODULES.items():
        allowed = LAYERS[: LAYERS.index(module.split(".")[1]) + 1]
        for name in names:
            if name.startswith(("lazytaylor", ".")):
                package, layer = name.split(".")[:2]
                assert package == "lazytaylor" and layer in allowed, f"{module} imports {name}"


def test_there_is_no_import_circle():
    graph = {
        module: {name if name in MODULES else name.rpartition(".")[0] for name in names}
        for module, names in MODULES.items()
    }
    assert MODULES.keys() <= set(graphlib.TopologicalSorter(graph).static_order())


def test_the_built_ins_use_only_public_names():
    public = {f"{m.__name__}.{name}" for m in (lazytaylor, lazytaylor.report) for name in m.__all__}
    for path in [*(ROOT / "plugins").rglob("*.py"), *(ROOT / "experiments").glob("*.py")]:
        used = {name for name in imports(path) if name.startswith("lazytaylor.")}
        assert used <= public, path


def test_only_the_evaluator_writes_to_a_point():
    fields = {"derivatives", "estimate", "revision", "residuals", "jacobian", "approx_hess"}
    writers = {
        path.name
        for path in FRAMEWORK.glob("*/*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if node.attr in fields and ast.unparse(node.value) not in ("self", "state")
    }
    assert writers == {"evaluator.py"}


def test_termination_returns_its_decisions():
    for path in FRAMEWORK.glob("_termination/*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        assert not any(isinstance(node, ast.Raise) for node in nodes), path
