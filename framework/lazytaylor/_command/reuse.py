"""This module decides whether the store has a finished run that can stand for a job's."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from lazytaylor._command.config import flatten
from lazytaylor._command.invocation import Invocation
from lazytaylor._core.checks import fits
from lazytaylor._core.methods import PAPER_TOL, Baseline, Preset
from lazytaylor._plugins.registry import GROUPS
from lazytaylor._report.labels import TEST_KEYS
from lazytaylor._tracking import store
from lazytaylor._tracking.provenance import EDITED, Provenance
from lazytaylor._tracking.tags import from_tags

NEW = "the store has no run with this config"

_BUDGETS = ("max_calls", "max_simplex_gradients", "max_time", "max_iter")
_NOT_IN_CONFIG = ("tracking", "journal", "check_journal", "study", "blas_threads", "start")
_UNIMPORTANT_VERSIONS = ("python", "mlflow")


class Earlier(NamedTuple):
    """The runs to reuse, one for each start; or the reason why there are none."""

    runs: list[Any]
    reason: str = ""


def identity(config: Mapping[str, Any], method: Preset | Baseline) -> dict[str, str]:
    """Return the tags by which a run with this config is found again."""
    own = {
        key: float(value) if fits(value, float) and key != "seed" else value
        for key, value in sorted(flatten(config).items())
        if value is not None and key.partition(".")[0] not in _NOT_IN_CONFIG
    }
    if "tol" not in own and "ftol" not in own and (tol := _default_tol(method)) is not None:
        own["tol"] = float(tol)
    stopping = {key: own.pop(key) for key in (*TEST_KEYS, *_BUDGETS) if key in own}
    digest = hashlib.sha256(json.dumps(own, default=repr).encode()).hexdigest()[:32]
    return {store.CONFIG: digest, store.STOPPING: json.dumps(stopping, default=repr)}


def _default_tol(method: Preset | Baseline) -> float | None:
    """Return the method's own `tol`, if that is known before the problem is."""
    if isinstance(method, Baseline):
        return PAPER_TOL
    may_hand_over = type(method).preset_for is not Preset.preset_for
    return (
        None
        if may_hand_over or method.for_squares or method.for_approx_hess
        else method.default_tol
    )


def find_earlier(
    invocation: Invocation, uri: str, config: Mapping[str, Any], tags: Mapping[str, str]
) -> Earlier:
    """Search the job's experiment for the runs with this config, whose `identity` is `tags`."""
    condition = f"tags.`{store.CONFIG}` = '{tags[store.CONFIG]}'"
    start, count = config.get("start"), config.get("starts")
    starts = range(count) if isinstance(count, int) and start is None else [start]
    if fits(start, int):
        condition += f" and params.`start` = '{start}'"
    experiment = store.experiment_id(uri, str(config["tracking"]["experiment"]))
    params = {key: str(value) for key, value in flatten(config).items()}
    good, reason = {}, ""
    runs = store.search(uri, [experiment], condition)  # the latest comes first
    # A run with the same stopping test has the more telling objection.
    for run in sorted(runs, key=lambda run: run.data.tags[store.STOPPING] != tags[store.STOPPING]):
        if run.data.params.get("start", "None") in good:
            continue
        if objection := _objection(invocation, run, params, tags):
            reason = reason or objection
        else:
            good[run.data.params.get("start", "None")] = run
    if starts and all(str(start) in good for start in starts):
        return Earlier([good[str(start)] for start in starts])
    return Earlier([], reason or ("not all of its starts were run" if good else NEW))


def _objection(
    invocation: Invocation, run: Any, params: Mapping[str, str], tags: Mapping[str, str]
) -> str:
    """Return why this run with the same config cannot be reused, or nothing."""
    old = run.data.tags
    if run.info.status != "FINISHED":
        return f"its last run {'failed' if run.info.status == 'FAILED' else 'was interrupted'}"
    then, now = json.loads(old[store.STOPPING]), json.loads(tags[store.STOPPING])
    for key in (*TEST_KEYS, *_BUDGETS):
        if then.get(key) != now.get(key):
            what = "stopping test" if key in TEST_KEYS else "budget"
            was, is_ = (f"{side[key]:g}" if key in side else "null" for side in (then, now))
            return f"the {what} has changed: {key} was {was} and is {is_}"
    # The preset chose some components only when the run began.
    components = {kind: run.data.params[kind] for kind in GROUPS if kind in run.data.params}
    current = Provenance({**params, **components}, invocation.folder, invocation.started)
    for package, number in current.versions.items():
        was = old.get(f"version.{package}", number)  # a run did not need one that it lacked
        if was != number and package not in _UNIMPORTANT_VERSIONS:
            return f"the version of {package} was {was} and is {number}"
    code, data = from_tags(store.CODE, old), from_tags(store.DATA, old)
    for name, digest in current.code.items():
        if code.get(name) != digest or digest == EDITED:
            return f"the source of {name} has changed"
    known = data.keys() & current.data  # any other is an output
    changed = sorted(
        name for name in known if data[name] != current.data[name] or data[name] == EDITED
    )
    return f"{changed[0]} has changed" if changed else ""


def mark_reused(uri: str, runs: list[Any], sweep_id: str, job: int) -> None:
    """Make these runs part of this sweep too."""
    for run in runs:
        if run.data.tags.get(store.SWEEP) != sweep_id:
            store.connect(uri).set_tag(run.info.run_id, store.reused_by(sweep_id), str(job))
