"""A config may list `solvers` and `problems` by name, each with the keys that it sets."""

from collections.abc import Collection, Mapping
from typing import Any

from lazytaylor._command.config import NAME_KEY, NEEDS_HEADER, TABLES, component_node, run_keys
from lazytaylor._core.methods import Preset
from lazytaylor._core.status import UsageError
from lazytaylor._plugins.registry import GROUPS, offers, plugin_manager
from lazytaylor._report.labels import PROBLEM_KEYS

_MAIN_KEY = {"solvers": "method", "problems": "oracle"}  # what an entry that is a string sets
_FOR_THE_SWEEP = ("tracking", "study", "seed", *TABLES.values())
_EXAMPLE = {"solvers": "{BFGS: {method: bfgs}}", "problems": "{small: {oracle: rosenbrock}}"}


def entries(table: str, given: Any) -> dict[str, dict[str, Any]]:
    """Return each entry of `solvers` or `problems` by name, checked and with nested keys."""
    if not isinstance(given, Mapping | None):
        group = "; choose a set with `defaults: [override /problems: NAME]`" * (table == "problems")
        raise UsageError(f"{table} must map names to settings, as in {_EXAMPLE[table]}{group}")
    if given and given.keys() & {"hydra", table}:
        raise UsageError(NEEDS_HEADER.format(table))
    found = {str(name): _entry(table, str(name), entry) for name, entry in (given or {}).items()}
    if not all(name.strip() for name in found):
        raise UsageError(f"one of the {table} has an empty name")
    return found


def _entry(table: str, name: str, given: Any) -> dict[str, Any]:
    where = f"{table}: {name!r}"
    if isinstance(given, str):
        given = {_MAIN_KEY[table]: given}
    if not isinstance(given, Mapping):
        raise UsageError(f"{where} must have its settings, as in {_EXAMPLE[table]}")
    entry: dict[str, Any] = {}
    for dotted, value in given.items():
        key, _, option = str(dotted).partition(".")
        if key not in run_keys():
            error = UsageError.unknown(f"key in {where}:", key, run_keys())
            raise UsageError(f"{error} (an option is written as {_MAIN_KEY[table]}.{key})")
        if key in _FOR_THE_SWEEP or (table == "solvers" and key in PROBLEM_KEYS):
            raise UsageError(f"{where} sets {key}, which must be the same for all {table}")
        value = {option: value} if option else value
        if key in GROUPS and isinstance(value, str):
            value = {NAME_KEY: value}
        entry[key] = _merged(entry.get(key), value)
    for kind in GROUPS:
        if not isinstance(node := entry.get(kind) or {}, Mapping):
            raise UsageError(f"{where} must give {kind} as a name or as options, not {node!r}")
        if NAME_KEY in node and node[NAME_KEY] not in (known := offers(plugin_manager(), kind)):
            error = UsageError.unknown(f"{kind} in {where}:", str(node[NAME_KEY]), known)
            raise UsageError(f"{error} (load your own with --plugin)")
    return entry


def require_effect(
    table: str, found: Mapping[str, Mapping[str, Any]], keys: Collection[str], config: Any
) -> None:
    """Refuse an override of a key that every entry replaces."""
    for key in keys:
        if found and all(_replaces(entry, config, key) for entry in found.values()):
            raise UsageError(
                f"{key} has no effect, since each of the {table} in the config replaces it; "
                f"choose among them with {TABLES[table]}, or take them out"
            )


def _replaces(entry: Mapping[str, Any], config: Mapping[str, Any], dotted: str) -> bool:
    key, _, option = dotted.partition(".")
    node = entry.get(key)
    if isinstance(node, Mapping) and (key in GROUPS or option):
        if not option:
            return NAME_KEY in node
        is_other = isinstance(config.get(key), Mapping) and _merged(config[key], node) is node
        return option in node or is_other
    return key in entry


def with_entries(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return the job's config without the tables, and with the keys of its problem and solver."""
    merged = {key: value for key, value in config.items() if key not in TABLES}
    for table, choice in TABLES.items():
        if (name := merged.pop(choice, None)) is None:
            continue
        if str(name) not in (known := entries(table, config.get(table))):
            raise UsageError.unknown(choice, str(name), known)
        entry, merged[choice] = known[str(name)], str(name)
        if NAME_KEY in (entry.get("method") or {}) and _has_own_adapter(merged):
            merged["adapter"] = None
        for key, value in entry.items():
            merged[key] = _merged(merged.get(key), value) if key in (*GROUPS, "features") else value
    return merged


def _merged(node: Any, newer: Any) -> Any:
    """Return the options of both, unless `newer` names another component."""
    if not (isinstance(node, Mapping) and isinstance(newer, Mapping)):
        return newer
    is_other = len({side[NAME_KEY] for side in (node, newer) if NAME_KEY in side}) > 1
    return newer if is_other else {**node, **newer}


def _has_own_adapter(config: Mapping[str, Any]) -> bool:
    """Return whether the adapter is in the config only because the method brought it along."""
    method = config["method"]
    name = method.get(NAME_KEY) if isinstance(method, Mapping) else method
    offer = offers(plugin_manager(), "method").get(str(name))
    if offer is None or not issubclass(offer.cls, Preset):
        return False
    return bool(config.get("adapter") == component_node("adapter", offer.cls.adapter))
