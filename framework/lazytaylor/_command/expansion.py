"""This module adds the overrides that give a sweep its jobs, and checks what all jobs share."""

import re
import sys
from contextlib import suppress
from typing import Any

from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from lazytaylor._api.options import INFERENCE_KEYS, MOST_STARTS
from lazytaylor._command import named, optuna_sweeper
from lazytaylor._command.axes import overridden_keys, quoted, swept_problems
from lazytaylor._command.config import TABLES
from lazytaylor._command.invocation import Invocation
from lazytaylor._command.job import is_serial
from lazytaylor._command.scores import Scoring
from lazytaylor._core.checks import count, flag


class SweepAgain(BaseException):
    """This asks to rerun the command as a sweep with other overrides.

    It is a BaseException, because Hydra would swallow an Exception.
    """

    def __init__(self, overrides: list[str]) -> None:
        self.overrides = overrides


def value_before_jobs(config: DictConfig, key: str, default: Any = None) -> Any:
    """Return a config value before any job has started, when ``${hydra:...}`` does not work yet.

    If only a job can resolve it, return `default`.
    """
    with suppress(OmegaConfBaseException):
        return OmegaConf.select(config, key)
    with suppress(OmegaConfBaseException):
        plain = OmegaConf.create(OmegaConf.to_yaml(config).replace("${hydra:", "${hydra."))
        OmegaConf.copy_cache(config, plain)  # ${now:...} must stay what it was
        return OmegaConf.select(plain, key)
    return default


def starts_of(config: DictConfig) -> int:
    """Return how many starts one job would run."""
    starts = (
        None if value_before_jobs(config, "from_result") else value_before_jobs(config, "starts")
    )
    is_one = "start" in overridden_keys(config) or value_before_jobs(config, "start") is not None
    return starts if isinstance(starts, int) and 0 < starts <= MOST_STARTS and not is_one else 0


def needs_a_sweep(config: DictConfig) -> bool:
    """Return whether a command without -m must be run as a sweep."""
    has_choices = any(config.get(t) and config.get(key) is None for t, key in TABLES.items())
    return has_choices or config.get("resume", False) is not False or config.get("repeats", 1) != 1


def expand(invocation: Invocation, config: DictConfig) -> None:
    """Raise `SweepAgain` while the sweep lacks overrides."""
    resumes = flag("resume", value_before_jobs(config, "resume", False) or False)
    # With workers, the starts of one job run side by side, so they are resumed only together.
    resumes_each = resumes and value_before_jobs(config, "workers") == 1
    is_spread = resumes_each or not is_serial(config.hydra.launcher)
    if (repeats := value_before_jobs(config, "repeats")) is not None:
        count("repeats", repeats, 1, MOST_STARTS)
    if overrides := _over_names(config):
        raise SweepAgain(overrides)
    if value_before_jobs(config, "score") is not None:  # each job runs all the problems
        scoring = Scoring.of(config)
        if problems := swept_problems(config):
            invocation.problems = problems
            held = sum(scoring.are_held_out(len(problems)))
            news = f"Each job runs {len(problems)} problems, {held} of them held out"
            print(f"{news}; Hydra names only the first.", file=sys.stderr, flush=True)
            raise SweepAgain(problems[0].overrides)
    elif (starts := starts_of(config)) and is_spread and not has_inference(config):
        raise SweepAgain([f"start=range({starts})"])
    # Ray's launcher fills in a size of the object store, which a running cluster refuses.
    ray = value_before_jobs(config, "hydra.launcher.ray.init")
    if ray and ray.get("address") not in (None, "local") and "object_store_memory" not in ray:
        raise SweepAgain(["+hydra.launcher.ray.init.object_store_memory=null"])
    if optuna_sweeper.is_optuna(config.hydra.sweeper) and config.hydra.mode == RunMode.MULTIRUN:
        optuna_sweeper.prepare(value_before_jobs(config, "hydra.sweeper.storage"))


def has_inference(config: DictConfig) -> bool:
    """Return whether more follows the fit. Its starts then stay in one job."""
    return any(value_before_jobs(config, key) for key in INFERENCE_KEYS)


def _over_names(config: DictConfig) -> list[str]:
    """Return the overrides that sweep over the named problems and solvers, if none is chosen."""
    whole: Any = OmegaConf.to_container(config)
    keys, overrides = overridden_keys(config), []
    for table, choice in TABLES.items():
        entries = named.entries(table, whole.get(table))
        named.require_effect(table, entries, keys, whole)
        if entries and choice not in keys and whole.get(choice) is None:
            overrides.append(f"{choice}={','.join(map(_literal, entries))}")
    return overrides


def _literal(name: str) -> str:
    """Return a name as Hydra's grammar and then OmegaConf read it back unchanged."""
    return quoted(re.sub(r"(\\*)\$\{", r"\1\1\\${", name))
