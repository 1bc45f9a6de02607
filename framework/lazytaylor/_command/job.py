"""This module runs one job of the command, from its config to a tracked run."""

import contextlib
import functools
import math
import traceback
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.errors import InstantiationException
from hydra.types import RunMode
from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf
from threadpoolctl import threadpool_limits

from lazytaylor._api.features import switched_on
from lazytaylor._api.minimize import minimize
from lazytaylor._api.options import MOST_STARTS
from lazytaylor._command import console
from lazytaylor._command.config import FILE_GROUPS, flatten, resolve, to_arguments, to_component
from lazytaylor._command.curves import with_band
from lazytaylor._command.invocation import Invocation
from lazytaylor._command.named import with_entries
from lazytaylor._command.optuna_sweeper import is_optuna
from lazytaylor._command.outcome import Outcome
from lazytaylor._command.reuse import NEW, find_earlier, identity, mark_reused
from lazytaylor._core.checks import count, flag
from lazytaylor._core.methods import PAPER_TOL, Baseline
from lazytaylor._core.status import UsageError
from lazytaylor._inference.summary import inert
from lazytaylor._plugins.assembly import NOT_FOR_BASELINES
from lazytaylor._tracking import background, store
from lazytaylor._tracking.passwords import without_password
from lazytaylor._tracking.provenance import note_written_files
from lazytaylor._tracking.tracker import Tracker

ERROR_FILE = "error.txt"


def tracking_uri(invocation: Invocation, uri: str | None) -> str:
    with _in_folder(invocation):
        return store.resolve_uri(uri or invocation.environment_uri)


def job_number() -> int | None:
    """Return the job's number, or None outside a sweep."""
    hydra = HydraConfig.get()
    return hydra.job.num if hydra.mode == RunMode.MULTIRUN else None


def seeds_of(raw_config: DictConfig) -> list[int | None]:
    """Return the seed of each repetition, or only None if there is no more than one."""
    repeats = count("repeats", raw_config.get("repeats", 1), 1, MOST_STARTS)
    if repeats == 1:
        return [None]
    first = count("seed", raw_config.get("seed") or 0, 0)
    return list(range(first, first + repeats))


def run_job(invocation: Invocation, raw_config: DictConfig) -> float:
    """Return the mean f for Hydra's sweepers, or NaN if a run failed, so that other jobs go on."""
    hydra, values = HydraConfig.get(), []
    for seed in seeds_of(raw_config):
        outcome = Outcome(Path(hydra.runtime.output_dir), job_number(), seed)
        try:
            has_ended = run_problem(invocation, raw_config, overrides_of(hydra), outcome)
        finally:
            outcome.show()
        values.append(outcome.f if has_ended else math.nan)
        if has_ended and job_number() is None and outcome.result and not outcome.result.success:
            invocation.exit_code = console.NOT_CONVERGED
    mean = sum(values) / len(values)
    return math.inf if math.isnan(mean) and is_optuna(hydra.sweeper) else mean  # NaN would end it


def run_problem(
    invocation: Invocation,
    raw_config: DictConfig,
    overrides: list[str],
    outcome: Outcome,
    listeners: Sequence[object] = (),
) -> bool:
    """Run or reuse one problem, and return whether it ended without an error, which is printed."""
    in_sweep = job_number() is not None
    outcome.folder.mkdir(parents=True, exist_ok=True)
    (outcome.folder / ERROR_FILE).unlink(missing_ok=True)
    console.setup_console()
    try:
        note_written_files()
        invocation.load_plugins()
        config = with_entries(resolve(raw_config))
        config["features"] = switched_on(config.get("features"))
        if outcome.seed is not None:
            config["seed"], overrides = outcome.seed, [*overrides, f"seed={outcome.seed}"]
        if invocation.compares and config.get("tol") is None and config.get("ftol") is None:
            config["tol"] = PAPER_TOL  # each method's own default would be a different test
        is_one = config.get("start") is not None or config.get("from_result") is not None
        outcome.has_starts = bool(config.get("starts")) and not is_one
        is_alone = not (in_sweep or outcome.has_starts or listeners)  # else the store is open
        make: Callable[..., Tracker] = Tracker
        if is_alone and background.can_fork():
            make = functools.partial(background.LateTracker, background.BackgroundWriter())
        track = functools.partial(_tracker, make, invocation, overrides, outcome.folder)
        outcome.tracker = track(config, {})  # in case the job is refused
        with _in_folder(invocation):
            method = to_component("method", config["method"])
        if isinstance(method, Baseline):
            # A baseline must run in a sweep that sets these options, and must not log them.
            config = {key: value for key, value in config.items() if key not in NOT_FOR_BASELINES}
            config["tensor_error"] = False
        tags = identity(config, method)
        if flag("resume", raw_config.get("resume", False)):
            if not (reason := _reuse(invocation, outcome, config, tags)):
                return True
            tags[store.NOT_REUSED] = reason
        outcome.tracker = track(config, tags)
        with _in_folder(invocation):
            arguments = with_band(to_arguments(config))
        progress = [console.Progress()] if is_alone else []
        listeners = [outcome.tracker, outcome, *progress, *listeners]
        with (
            console.sigterm_as_interrupt(),
            _blas_limit(config["blas_threads"]),
            _workers(config["workers"]) as workers,
        ):
            result = minimize(**arguments | {"workers": workers}, listeners=listeners)
            outcome.complete(result, arguments["fun"])
    except (Exception, SystemExit) as error:
        message = _report_failure(error, outcome.folder)
        if in_sweep and outcome.tracker and outcome.result is None:
            outcome.tracker._log_refusal(message)
        invocation.exit_code = console.ERROR
        return False
    return True


def _reuse(
    invocation: Invocation, outcome: Outcome, config: dict[str, Any], tags: Mapping[str, str]
) -> str:
    """Give the outcome the store's runs of this config, or else return the reason why not."""
    uri = tracking_uri(invocation, config["tracking"]["uri"])
    try:
        runs, reason = find_earlier(invocation, uri, config, tags)
        mark_reused(uri, runs, str(invocation.sweep_id), job_number() or 0)
    except Exception as error:  # whatever the store's driver raises
        raise UsageError(f"resume: {store.describe_failure(uri, error)}") from None
    outcome.reused = runs
    if reason not in ("", NEW):
        print(f"{outcome.label}is run again, because {inert(reason)}", flush=True)
    return reason


def _in_folder(invocation: Invocation) -> contextlib.AbstractContextManager[Any]:
    """Change to the command's folder, so that relative paths hold on any worker."""
    return contextlib.chdir(invocation.folder if invocation.folder.is_dir() else ".")


def _tracker(
    make: Callable[..., Tracker],
    invocation: Invocation,
    overrides: list[str],
    folder: Path,
    config: dict[str, Any],
    tags: Mapping[str, str],
) -> Tracker:
    tracking, params = config["tracking"], flatten(config)
    uri = tracking_uri(invocation, tracking["uri"])
    console.hide_password_of(uri)
    params["tracking.uri"] = without_password(uri)
    tags = dict(tags) | ({store.STUDY: str(config["study"])} if config["study"] else {})
    if invocation.sweep_id:
        tags |= {store.SWEEP: invocation.sweep_id, "mlflow.parentRunId": invocation.sweep_id}
        tags[store.JOB] = str(job_number() or 0)
    tracker = make(
        uri,
        str(tracking["experiment"]),
        run_name=tracking["run_name"] or _run_name(params, overrides),
        params=params,
        tags=tags,
        every_step=tracking["every_step"],
        fallback=folder,
    )
    tracker._folder, tracker._since = invocation.folder, invocation.started
    return tracker


def overrides_of(hydra: Any) -> list[str]:
    """Return the overrides as they were typed, since their interpolations may not resolve yet."""
    typed: Any = OmegaConf.to_container(hydra.overrides.task, resolve=False)
    return [without_password(override) for override in typed]


def _run_name(params: Mapping[str, Any], overrides: list[str]) -> str:
    """Return a name made of the method, the problem and the other overrides."""
    of_solver = ("solver_name", "method")
    of_problem = ("problem_name", "oracle.name", "oracle.fun", "oracle.residuals", "oracle")
    solver, problem = (
        next(filter(None, map(params.get, ks)), None) for ks in (of_solver, of_problem)
    )
    named = (*of_solver, *of_problem, *FILE_GROUPS, "resume", "repeats")
    overrides = [o for o in overrides if o.split("=")[0] not in named]
    rest = " ".join(o for o in overrides if "tracking" not in o.split("=")[0])
    return f"{solver} on {problem} {rest}".strip()[:240]


def _workers(given: Any) -> contextlib.AbstractContextManager[Any]:
    """Return a context for `workers`, which may describe an executor by Hydra's `_target_`."""
    if not (isinstance(given, Mapping) and "_target_" in given):
        return contextlib.nullcontext(given)
    try:
        executor: contextlib.AbstractContextManager[Any] = instantiate(given)
    except InstantiationException as error:
        raise UsageError(f"workers: {error}") from None
    return executor


def is_serial(launcher: Any) -> bool:
    return bool(launcher._target_.endswith("BasicLauncher"))


def _blas_limit(threads: Any) -> contextlib.AbstractContextManager[Any]:
    serial = job_number() is None or is_serial(HydraConfig.get().launcher)
    if threads is None and serial:
        return contextlib.nullcontext()
    limit: contextlib.AbstractContextManager[Any]
    limit = threadpool_limits(1 if threads is None else count("blas_threads", threads, 1))
    return limit


def _report_failure(error: BaseException, folder: Path) -> str:
    (folder / ERROR_FILE).write_text(traceback.format_exc(), encoding="utf-8")
    if isinstance(error, UsageError):
        console.complain(str(error))
        return str(error)
    # Leave out our own frames above the code that raised.
    frames, package = error.__traceback__, str(Path(__file__).parents[1])
    while frames and frames.tb_next and frames.tb_frame.f_code.co_filename.startswith(package):
        frames = frames.tb_next
    traceback.print_exception(type(error), error, frames)
    return f"{type(error).__name__}: {error}"
