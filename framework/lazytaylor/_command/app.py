"""This module runs the Hydra app, makes configs from the plugins, and shortens Hydra's errors."""

import argparse
import os
import re
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from importlib.resources import files
from io import StringIO
from pathlib import Path

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import ConfigCompositionException, HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf

from lazytaylor._command.axes import key_of, quoted
from lazytaylor._command.config import (
    FILE_GROUPS,
    NAME_KEY,
    NEEDS_HEADER,
    NEEDS_ROOT,
    component_node,
    flatten,
    option_defaults,
)
from lazytaylor._command.expansion import SweepAgain
from lazytaylor._command.folders import read_leniently
from lazytaylor._command.invocation import Invocation
from lazytaylor._command.job import run_job
from lazytaylor._command.scores import score_job
from lazytaylor._command.sweep import SweepCallback, SweepRefused
from lazytaylor._command.yaml_files import is_yaml
from lazytaylor._core.methods import Preset
from lazytaylor._core.status import UsageError
from lazytaylor._plugins.registry import GROUPS, offers, plugin_manager

HYDRA_FLAGS = (
    *("--help", "--hydra-help", "--version", "--info", "--cfg", "--resolve", "--package"),
    *("--run", "--multirun", "--experimental-rerun", "--shell-completion"),
    *("--config-path", "--config-name", "--config-dir"),
)


def run_app(invocation: Invocation, arguments: list[str]) -> int:
    options = _store_components()
    _check_flags(arguments)
    read_leniently(_checked_config_dir(arguments))

    def task(config: DictConfig) -> float:  # a closure, so that launchers send `invocation` along
        return (run_job if config.get("score") is None else score_job)(invocation, config)

    app = hydra.main("pkg://lazytaylor_conf", "config", version_base="1.3")(task)
    # argparse cannot read overrides on both sides of a flag.
    arguments = _flags_first([_quoted(argument) for argument in arguments])
    wants_traceback = os.environ.get("HYDRA_FULL_ERROR") == "1"
    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that Hydra raises, and does not print and exit
    with SweepCallback.watching(invocation):
        try:
            while (overrides := _attempt(app, arguments)) is not None:
                keys = {"--run", "-r", "--multirun", "-m", "hydra.mode", *map(key_of, overrides)}
                kept = [argument for argument in arguments if key_of(argument) not in keys]
                arguments = ["--multirun", *kept, *overrides]
        except (Exception, SweepRefused) as caught:  # jobs handle their own errors
            error = caught if isinstance(caught, Exception) else caught.__cause__
            assert isinstance(error, Exception)
            if wants_traceback:
                raise error from error.__cause__
            raise _explain(error, options) from None
    return invocation.exit_code


def _attempt(app: Callable[[], object], arguments: list[str]) -> list[str] | None:
    """Run the app, and return more overrides if it asks to be run again as a sweep."""
    sys.argv[1:] = arguments
    try:
        app()
    except SweepAgain as again:
        return again.overrides
    except ConfigCompositionException as error:
        # Hydra 1.4 looks for the mode only in the primary config, and not in a group's.
        if {"-m", "--multirun"} & set(arguments) or not _is_sweep(app, arguments, str(error)):
            raise
        return []
    return None


def _is_sweep(app: Callable[[], object], arguments: list[str], error: str) -> bool:
    """Whether a single run was refused with this error although its config asks for a sweep."""
    swept = re.match(r"Ambiguous value for argument '(.*)'", error)
    if not swept or swept[1] not in arguments:
        return "hydra.mode changed" in error
    others = [argument for argument in arguments if argument != swept[1]]
    sys.argv[1:] = ["--cfg", "hydra", *others]
    try:
        with redirect_stdout(StringIO()) as shown:
            app()
    except ConfigCompositionException as caught:
        return _is_sweep(app, others, str(caught))
    return "mode: MULTIRUN" in shown.getvalue()


def _store_components() -> dict[str, list[str]]:
    """Register a config for the run and each component, and return each option's components."""
    ConfigStore.instance().store("run_options", option_defaults())
    manager = plugin_manager()
    owners: dict[str, list[str]] = {}
    for kind in GROUPS:
        for name, (cls, _) in offers(manager, kind).items():
            node = component_node(kind, name)
            for key in node.keys() - {NAME_KEY}:
                owners.setdefault(f"{kind}.{key}", []).append(f"{kind}={name}")
            if issubclass(cls, Preset):
                node["defaults"] = [{"override /adapter@_global_.adapter": cls.adapter}]
            ConfigStore.instance().store(name, node, group=kind)
    return owners


def _checked_config_dir(arguments: list[str]) -> Path | None:
    """Return --config-dir, and refuse a config in it that a built-in one would silently hide."""
    parser = argparse.ArgumentParser(prog="lazytaylor", add_help=False, allow_abbrev=False)
    parser.add_argument("--config-dir", "-cd", type=Path)
    given = parser.parse_known_args([a for a in arguments if a != "-c"])[0]
    folder: Path | None = given.config_dir
    if folder is None:
        return None
    named = {argument.rpartition("=")[2] for argument in arguments}
    for path in filter(is_yaml, [*folder.glob("*"), *folder.glob("*/*")]):
        place = path.with_suffix(".yaml") if path.stem in named else path
        if files("lazytaylor_conf").joinpath(*place.relative_to(folder).parts).is_file():
            raise UsageError(f"{path} has the name of a built-in config, which hides it; rename it")
    return folder


def _check_flags(arguments: list[str]) -> None:
    """Refuse an unknown flag in one line, where Hydra would print its whole usage."""
    for path in map(Path, arguments[:1]):
        if is_yaml(path) and path.is_file():
            raise UsageError(f"run it with --config-dir {path.parent} --config-name {path.stem}")
    for flag in (argument.partition("=")[0] for argument in arguments if argument[:2] == "--"):
        key = flag[2:].replace("-", "_")
        if key in _root_keys():
            raise UsageError(f"{flag} is not a flag; write {key}=VALUE")
        if not any(known.startswith(flag) for known in HYDRA_FLAGS):
            raise UsageError.unknown("flag", flag, [*HYDRA_FLAGS, "--plugin"])


def _root_keys() -> list[str]:
    root = OmegaConf.create(files("lazytaylor_conf").joinpath("config.yaml").read_text("utf-8"))
    return [
        *flatten(OmegaConf.to_container(root)),
        *option_defaults(),
        *flatten(option_defaults()),
        *GROUPS,
        *FILE_GROUPS,
    ]


def _flags_first(arguments: list[str]) -> list[str]:
    return sorted(arguments, key=lambda argument: bool(re.match(r"[+~]*[\w./@]+=", argument)))


def _quoted(argument: str) -> str:
    """Restore the quotes that Hydra needs around accents and brackets, which the shell removed."""
    key, equals, value = argument.partition("=")
    if argument.startswith("-") or not equals:
        return argument
    try:
        OverridesParser.create().parse_overrides([argument])
    except HydraException:
        if value.startswith(("[", "{", "'", '"')):
            raise UsageError(f"cannot read {argument}; a list is like '{key}=[1,2]'") from None
        return key + "=" + ",".join(map(quoted, value.split(",")))
    return argument


def _explain(error: Exception, owners: dict[str, list[str]]) -> UsageError:
    text = str(error)
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        if group == "hydra/launcher" and name in (
            "joblib",
            "ray",
            "submitit_local",
            "submitit_slurm",
        ):
            return UsageError(f"{group}={name} needs lazytaylor's `{name.split('_')[0]}` extra")
        if (group, name) == ("hydra/sweeper", "optuna"):
            return UsageError(f"{group}={name} needs lazytaylor's `{name}` extra")
        if not group and text.startswith("Cannot find primary config"):
            return UsageError(f"there is no config {name}; name its folder with --config-dir")
        if error.options:
            return UsageError.unknown(group, name, error.options)
    if match := re.search(r"Could not override '([^']+)'", text):
        key = match[1]
        if lacking := re.search(r"@(experiment|problems)\.", key):
            return UsageError(NEEDS_HEADER.format(lacking[1]))
        if key in owners:
            return UsageError(f"{key} is an option of {' or '.join(owners[key])}; choose that too")
        known = [*_root_keys(), *owners]
        if key in known:
            return UsageError(NEEDS_ROOT.format(key))
        return UsageError.unknown("key", key, [*known, "hydra/launcher"])
    if text.startswith("Ambiguous value"):
        return UsageError(f"{text.splitlines()[0]}: add -m for a sweep, or write a list as [a,b]")
    if error.__cause__:
        text += f": {error.__cause__}"
    return UsageError(re.split(r"\n(?:\nConfig search path|See https)", text)[0] or repr(error))
