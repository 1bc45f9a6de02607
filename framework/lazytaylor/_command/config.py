"""This module turns a job's config into the arguments of `minimize`."""

import os
from collections.abc import Mapping
from typing import Any

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from lazytaylor._api.layout import Layout
from lazytaylor._api.options import FILE_KEYS, RunOptions
from lazytaylor._core.checks import count
from lazytaylor._core.status import UsageError
from lazytaylor._plugins.assembly import PARTS
from lazytaylor._plugins.options import options_of
from lazytaylor._plugins.registry import component, offers, plugin_manager

NAME_KEY = "use"  # in a group's config; `name` is an option of the cutest oracle
NEEDS_HEADER = "a file in {}/ must begin with the line `# @package _global_`"
NEEDS_ROOT = "this config lacks {}; begin it with `defaults: [config, _self_]`"
FILE_GROUPS = ("experiment", "problems")
TABLES = {
    "problems": "problem_name",
    "solvers": "solver_name",
}  # and the keys that choose from them
# Their keys are the user's, and MLflow would refuse some.
_BY_NAME = ("x0", "bounds", "x_scale", "derived", "evaluations", "constraints")
_NEEDED_KEYS = ("oracle", "max_simplex_gradients", "blas_threads", "study", "tracking")
_COMMAND_KEYS = (*_NEEDED_KEYS, *TABLES.values())
_JOB_KEYS = ("score", "held_out", "penalty", "repeats", "resume")  # these do not concern one run


def component_node(kind: str, name: str) -> dict[str, Any]:
    """Return the config of a component with its defaults."""
    options = options_of(offers(plugin_manager(), kind)[name].cls)
    return {NAME_KEY: name} | {key: value for key, value in options.items() if _is_plain(value)}


def _is_plain(value: Any) -> bool:
    try:
        OmegaConf.create([value])
    except OmegaConfBaseException:
        return False
    return True


def option_defaults() -> dict[str, Any]:
    """Return the keywords of `minimize` that a config holds, with a key for every feature."""
    features = dict.fromkeys(offers(plugin_manager(), "feature"))
    return RunOptions.plain_defaults() | {"features": features}


def run_keys() -> list[str]:
    return ["x0", "method", *PARTS, *RunOptions.plain_defaults(), *_COMMAND_KEYS]


def flatten(config: Any, prefix: str = "") -> dict[str, Any]:
    """Return the config with dotted keys, and each group's choice under the group's own key."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, Mapping) and key not in _BY_NAME:
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[prefix[:-1] if key == NAME_KEY and prefix else f"{prefix}{key}"] = value
    return flat


def resolve(raw_config: DictConfig) -> dict[str, Any]:
    try:
        config: Any = OmegaConf.to_container(raw_config, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise UsageError(str(error)) from None
    missing = [key for key in ("method", *_NEEDED_KEYS) if key not in config]
    if missing:
        raise UsageError(NEEDS_ROOT.format(missing[0]))
    known = [*run_keys(), *_JOB_KEYS, *TABLES]
    for key in config.keys() - known:
        if key in FILE_GROUPS:
            raise UsageError(NEEDS_HEADER.format(key))
        if (root := str(key).partition(".")[0]) in known:
            raise UsageError(f"in a file, write {key} as `{root}: {{{key[len(root) + 1 :]}: ...}}`")
        raise UsageError.unknown("key", str(key), known)
    tracking = ("uri", "experiment", "run_name", "every_step")
    if not isinstance(config["tracking"], Mapping):
        raise UsageError(f"tracking must hold the keys {', '.join(tracking)}; it has no off switch")
    for key in config["tracking"].keys() - tracking:
        raise UsageError.unknown("key in tracking:", str(key), tracking)
    return {key: value for key, value in config.items() if key not in _JOB_KEYS}


def to_arguments(config: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `minimize`."""
    arguments = {key: value for key, value in config.items() if key not in _COMMAND_KEYS}
    for kind in ("method", *PARTS):
        arguments[kind] = to_component(kind, config.get(kind))
    oracle = arguments["fun"] = to_component("oracle", config["oracle"])
    if config["max_simplex_gradients"] is not None:
        n = Layout(oracle.start_point if config["x0"] is None else config["x0"]).x0.size
        budget = count("max_simplex_gradients", config["max_simplex_gradients"], 1) * (n + 1)
        arguments["max_calls"] = min(budget, config["max_calls"] or budget)
    for key in (key for key in FILE_KEYS if not isinstance(config.get(key), list | dict | None)):
        arguments[key] = os.path.abspath(os.path.expanduser(str(config[key])))
    return arguments


def to_component(kind: str, node: Any) -> Any:
    """Return the component that a config names, and anything else as it is."""
    if isinstance(node, str):  # `method: paper` in a file, where only the name can be meant
        return component(kind, node)
    if not isinstance(node, Mapping) or NAME_KEY not in node:
        return node
    options = {key: value for key, value in node.items() if key != NAME_KEY}
    return component(kind, node[NAME_KEY], **options)
