"""The options of a run. Each is declared here alone: its keyword, its check, its key in the
command's config and its logged parameter all come from its field."""

import dataclasses
import inspect
import math
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from functools import cache, partial
from typing import Any, NamedTuple, Self, TypeVar

from numpy.typing import ArrayLike

from lazytaylor._core.checks import amount, count, fits, flag, function, length, share
from lazytaylor._core.interfaces import StepSizeAdapter, SubproblemSolver, TensorApproximator
from lazytaylor._core.methods import Baseline, Preset
from lazytaylor._core.status import UsageError
from lazytaylor._derivatives.linear_parameters import CurveData
from lazytaylor._evaluation.workers import MapLike

INFERENCE_KEYS = ("intervals", "intervals_of", "profiles", "derived")  # ask for more than a fit
FILE_KEYS = ("journal", "from_result", "warm_start", "evaluations")  # may name a file
MOST_STARTS = 1_000_000  # each is drawn beforehand, and its result is kept
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _plain(default: Any, check: Callable[[str, Any], Any] | None = None) -> Any:
    """An option that a config file can hold. Without a `check`, its user checks it."""
    return dataclasses.field(default=default, metadata={"plain": True, "check": check})


def _noise(name: str, value: Any) -> bool | float:
    if fits(value, bool):
        return bool(value)
    if not (fits(value, float) and 0 <= value < math.inf):
        raise UsageError(f"{name} must be True, False or a standard deviation, not {value!r}")
    return float(value) or False


def _level(name: str, value: Any) -> float:
    if not (fits(value, float) and 0 < value < 1):
        raise UsageError(
            f"{name} must be a confidence level between 0 and 1, such as 0.95, not {value!r}"
        )
    return float(value)


@dataclasses.dataclass(kw_only=True)
class RunOptions:
    """`minimize` documents them."""

    method: str | Preset | Baseline = "fast"
    approximator: str | TensorApproximator | Mapping[str, Any] | None = None
    solver: str | SubproblemSolver | Mapping[str, Any] | None = None
    adapter: str | StepSizeAdapter | Mapping[str, Any] | None = None
    bounds: Any = _plain(None)
    constraints: Any = _plain(None)
    fixed: Any = _plain(None)
    log_scale: Any = _plain(None)
    catch: Any = _plain(None)
    starts: int | None = _plain(None, partial(count, least=1, most=MOST_STARTS))
    start: int | None = _plain(None, partial(count, least=0))
    seed: int = _plain(0, partial(count, least=0))
    features: Mapping[str, Any] | None = _plain(None)
    noise: bool | float | None = _plain(None, _noise)
    hess_sparsity: Any = _plain(None)
    order: int | None = _plain(None, partial(count, least=1))
    oracle_order: int | None = _plain(None, partial(count, least=0))
    tol: float | None = _plain(None, amount)
    ftol: float | None = _plain(None, share)
    x_scale: ArrayLike | Mapping[str, ArrayLike] | None = _plain(None)
    first_step: float | None = _plain(None, length)
    curvature_tol: float | None = _plain(None, amount)
    max_calls: int | None = _plain(None, partial(count, least=1))
    max_time: float | None = _plain(None, amount)
    max_iter: int | None = _plain(None, partial(count, least=0))
    workers: int | Executor | MapLike | None = _plain(1)
    processes: bool = _plain(False, flag)
    journal: str | os.PathLike[str] | None = _plain(None)
    check_journal: bool = _plain(True, flag)
    check_gradient: bool = _plain(False, flag)
    keep_iterates: bool = _plain(False, flag)
    tensor_error: bool = _plain(False, flag)
    errordef: float | None = _plain(None, length)
    sigma_groups: Any = _plain(None)
    intervals: float | None = _plain(None, _level)
    intervals_of: Any = _plain(None)
    profiles: bool = _plain(False, flag)
    derived: Mapping[str, Callable[..., Any] | str] | None = _plain(None)
    from_result: Mapping[str, Any] | str | os.PathLike[str] | None = _plain(None)
    warm_start: Mapping[str, Any] | str | os.PathLike[str] | None = _plain(None)
    evaluations: Any = _plain(None)
    callback: Callable[..., object] | None = dataclasses.field(
        default=None, metadata={"check": function}
    )
    listeners: Sequence[object] = ()

    def __post_init__(self) -> None:
        for name, default, check in _checked_fields():
            if (value := getattr(self, name)) is not None and value is not default:
                setattr(self, name, check(name, value))
        if self.start is not None and self.start >= (self.starts or 0):
            raise UsageError(
                f"start={self.start} runs that one of many starts, counted from 0, so it needs "
                f"starts={self.start + 1} or more"
            )

    @classmethod
    def of(cls, **options: Any) -> Self:
        """An unknown keyword is a TypeError, as usual, that names the nearest."""
        known = cls.__dataclass_fields__.keys()
        for name in options.keys() - known:
            raise TypeError(str(UsageError.unknown("keyword", name, known)))
        return cls(**options)

    @classmethod
    def plain_defaults(cls) -> dict[str, Any]:
        return dict(_plain_defaults())

    def changed(self) -> dict[str, Any]:
        """The plain options that the user has set."""
        values = vars(self)
        return {
            key: values[key] for key, default in _plain_defaults() if values[key] is not default
        }


@cache
def _checked_fields() -> list[tuple[str, Any, Callable[[str, Any], Any]]]:
    fields = dataclasses.fields(RunOptions)
    return [(f.name, f.default, f.metadata["check"]) for f in fields if f.metadata.get("check")]


@cache
def _plain_defaults() -> list[tuple[str, Any]]:
    return [(f.name, f.default) for f in dataclasses.fields(RunOptions) if f.metadata.get("plain")]


class FitOptions(NamedTuple):
    """What `least_squares` asks beyond those, and documents."""

    absolute_sigma: bool = False
    max_nfev: int | None = None
    diff_step: ArrayLike | None = None
    jac_sparsity: Any = None
    curve: CurveData | None = None


def takes_run_options(entry: _Function) -> _Function:
    """Spell out a function's ``**options`` in its signature, for `help` and for `inspect`."""
    signature = inspect.signature(entry)
    *own, _ = signature.parameters.values()
    options = [
        inspect.Parameter(
            f.name, inspect.Parameter.KEYWORD_ONLY, default=f.default, annotation=f.type
        )
        for f in dataclasses.fields(RunOptions)
        if f.name not in signature.parameters
    ]
    vars(entry)["__signature__"] = signature.replace(parameters=own + options)
    return entry
