"""This module finds out whether a sweep varies the problem or the solver."""

import itertools
import re
from typing import Any, NamedTuple

from hydra import compose
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf

from lazytaylor._core.status import UsageError
from lazytaylor._report.labels import PROBLEM_KEYS

_BUDGETS = ("max_calls", "max_simplex_gradients")
_NO_AXES = ("tracking", "repeats", "resume")


class Problem(NamedTuple):
    overrides: list[str]
    config: dict[str, Any]  # the keys that those change


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def quoted(text: str) -> str:
    """Return the text as one value of an override."""
    return "'" + re.sub(r"(\\*)('|$)", _escape, text) + "'"


def _escape(match: re.Match[str]) -> str:
    backslashes, quote = match.groups()
    return 2 * backslashes + ("\\'" if quote else "")


def overridden_keys(config: DictConfig) -> set[str]:
    return {override.key_or_group for override in _overrides(config)}


def varies_the_solver(config: DictConfig) -> bool:
    return any(o.is_sweep_override() and not _is_of_problem(o) for o in _overrides(config))


def swept_problems(config: DictConfig) -> list[Problem]:
    """Return each combination of the values that the sweep gives to the problem's keys."""
    overrides = _overrides(config)
    for budget in (o for o in overrides if o.is_sweep_override() and _root(o) in _BUDGETS):
        raise UsageError(f"{budget.input_line}: a failure's score grows with the budget, so fix it")
    axes = [o for o in overrides if o.is_sweep_override() and _is_of_problem(o)]
    if not axes:
        return []
    for axis in axes:
        if not axis.is_discrete_sweep():
            raise UsageError(f"{axis.input_line} is part of the problem, so list its values")
    others = [o for o in overrides if o not in axes and not o.is_interval_sweep()]
    common, keys = [_values(o)[0] for o in others], {_root(axis) for axis in axes}
    problems = []
    for own in map(list, itertools.product(*map(_values, axes))):
        whole: Any = OmegaConf.to_container(compose(config.hydra.job.config_name, common + own))
        problems.append(Problem(own, {key: whole[key] for key in keys}))
    return problems


def _overrides(config: DictConfig) -> list[Any]:
    """Return the overrides of the sweeper and of the command, where the command's win."""
    sweeper: Any = OmegaConf.to_container(config.hydra.sweeper, resolve=False)
    typed: Any = OmegaConf.to_container(config.hydra.overrides.task, resolve=False)
    lines = [*(f"{key}={value}" for key, value in (sweeper.get("params") or {}).items()), *typed]
    latest = {o.key_or_group: o for o in OverridesParser.create().parse_overrides(lines)}
    return [override for override in latest.values() if _root(override) not in _NO_AXES]


def _root(override: Any) -> str:
    return str(override.key_or_group.split(".")[0])


def _is_of_problem(override: Any) -> bool:
    return _root(override) in PROBLEM_KEYS


def _values(override: Any) -> list[str]:
    if not override.is_sweep_override():
        return [override.input_line]
    return [f"{override.get_key_element()}={value}" for value in override.sweep_string_iterator()]
