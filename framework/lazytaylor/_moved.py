"""A pickle names the module that its class was in. These are the modules that have moved since."""

import sys
from importlib import import_module

# All that a pickle of release 77477a0 can want of these is exported by the package itself.
_EXPORTED = (
    "functions interfaces loading minimize model records registry scipy status tensors tracker"
)
_MOVED = {f"_{name}": "" for name in _EXPORTED.split()} | {
    "_recorder": "._engine.history",
    # Release f679d13.
    "_oracle": "._evaluation",
    "_oracle.functions": "._evaluation.functions",
    "_oracle.journal": "._evaluation.journal_format",
    "_oracle.losses": "._evaluation.losses",
    "_oracle.residual_functions": "._evaluation.residual_functions",
    "_run": "._engine",
    "_run.recorder": "._engine.history",
}


def register_old_names() -> None:
    for old, new in _MOVED.items():
        sys.modules[f"lazytaylor.{old}"] = import_module(f"lazytaylor{new}")
