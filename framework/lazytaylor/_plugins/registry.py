"""Finding plugins, and the components that they offer by name."""

import functools
import os
import threading
import warnings
from collections.abc import Sequence
from importlib.metadata import entry_points
from types import ModuleType
from typing import Any, NamedTuple

import pluggy

from lazytaylor._core.feature import Feature
from lazytaylor._core.interfaces import StepSizeAdapter, SubproblemSolver, TensorApproximator
from lazytaylor._core.methods import Baseline, Preset
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.status import RunWarning, UsageError
from lazytaylor._plugins.hooks import Hooks
from lazytaylor._plugins.loading import load_module
from lazytaylor._plugins.options import construct

KINDS: dict[str, tuple[type, ...]] = {
    "method": (Preset, Baseline),
    "oracle": (Oracle,),
    "approximator": (TensorApproximator,),
    "solver": (SubproblemSolver,),
    "adapter": (StepSizeAdapter,),
    "feature": (Feature,),
}
GROUPS = tuple(kind for kind in KINDS if kind != "feature")  # a run has one of each


class Offer(NamedTuple):
    cls: type
    origin: str  # the package or file that it came from


_lock = threading.RLock()
_shared: pluggy.PluginManager | None = None
_registered: dict[str, object] = {}
_last_offers: dict[str, tuple[object, dict[str, Offer]]] = {}  # by kind, since every run asks


def new_manager() -> pluggy.PluginManager:
    manager = pluggy.PluginManager("lazytaylor")
    manager.add_hookspecs(Hooks)
    return manager


def _validate(plugin: object) -> None:
    manager = new_manager()
    manager.register(plugin)
    manager.check_pending()
    if not manager.get_hookcallers(plugin):
        raise pluggy.PluginValidationError(plugin, "nothing in it is marked @lazytaylor.hookimpl")


@functools.cache
def _installed() -> dict[str, object]:
    # pluggy's own loader gives up at the first plugin that fails.
    found: dict[str, object] = {}
    for entry in entry_points(group="lazytaylor"):
        origin = f"{entry.dist.name if entry.dist else '?'} ({entry.value})"
        try:
            plugin = entry.load()
            _validate(plugin)
        except Exception as error:
            message = f"the plugin {origin} is left out: {type(error).__name__}: {error}"
            warnings.warn(message, RunWarning, stacklevel=2)
        else:
            found[origin] = plugin
    return found


def plugin_manager(listeners: Sequence[object] = ()) -> pluggy.PluginManager:
    """Every plugin. With listeners it is a new manager, so that they never hear another run."""
    global _shared
    with _lock:
        if _shared is not None and not listeners:
            return _shared
        manager = new_manager()
        for origin, plugin in (_installed() | _registered).items():
            if not manager.is_registered(plugin):
                manager.register(plugin, origin)
        if not listeners:
            _shared = manager
    for listener in listeners:
        manager.register(listener)
        if not manager.get_hookcallers(listener):
            raise UsageError(f"the listener {listener!r} has no method marked @lazytaylor.hookimpl")
    manager.check_pending()
    return manager


def register(plugin: object) -> None:
    """Add a plugin to this process: an object or module with hooks, or the path of a file.

    Registering one of the same name replaces it, so a notebook's cell can be run again.
    """
    if isinstance(plugin, str | os.PathLike):
        plugin = load_module(os.fspath(plugin))
    elif isinstance(plugin, type):
        plugin = plugin()
    if isinstance(plugin, ModuleType):
        origin = getattr(plugin, "__file__", None) or plugin.__name__
    else:
        origin = f"{type(plugin).__module__}.{type(plugin).__qualname__}"
    try:
        _validate(plugin)
    except pluggy.PluginValidationError as error:
        raise UsageError(f"the plugin {origin} is not valid: {error}") from None
    global _shared
    with _lock:
        _registered[origin], _shared = plugin, None


def offers(manager: pluggy.PluginManager, kind: str) -> dict[str, Offer]:
    """Every component of one kind, by name."""
    if kind not in KINDS:
        raise UsageError.unknown("kind of component", kind, KINDS)
    offered: dict[str, dict[str, Any]] = {}
    for hook in getattr(manager.hook, f"lazytaylor_{kind}s").get_hookimpls():
        try:
            offered[hook.plugin_name] = dict(hook.function())
        except Exception as error:  # typically an import put off until now
            message = f"the {kind}s of the plugin {hook.plugin_name} are left out: {error!r}"
            warnings.warn(message, RunWarning, stacklevel=2)
    last, found = _last_offers.get(kind, ({}, {}))
    if offered != last:
        _last_offers[kind] = offered, (found := _checked_offers(kind, offered))
    return found


def _checked_offers(kind: str, offered: dict[str, dict[str, Any]]) -> dict[str, Offer]:
    found: dict[str, Offer] = {}
    for origin, classes in offered.items():
        for name, cls in classes.items():
            if name in found:
                raise UsageError(
                    f"two plugins claim {kind}={name}: {found[name].origin} and {origin}"
                )
            if not (isinstance(cls, type) and issubclass(cls, KINDS[kind])):
                raise UsageError(
                    f"the plugin {origin} offers {cls!r} as {kind}={name}, which is not a subclass "
                    f"of {KINDS[kind][0].__name__}"
                )
            found[name] = Offer(cls, origin)
    return found


def create(known: dict[str, Offer], kind: str, name: str, options: dict[str, Any]) -> Any:
    offer = known.get(name) or known.get(name.lower())  # SciPy spells its methods "BFGS"
    if offer is None:
        raise UsageError.unknown(kind, name, known)
    return construct(kind, offer.cls, options)


def name_of(known: dict[str, Offer], chosen: object) -> str:
    cls = type(chosen)
    return next((name for name, offer in known.items() if offer.cls is cls), cls.__name__)


def component(kind: str, name: str, /, **options: Any) -> Any:
    """Make a component by name, with options.

    Examples
    --------
    >>> component("oracle", "rosenbrock", n=3).order
    3
    """
    return create(offers(plugin_manager(), kind), kind, name, options)
