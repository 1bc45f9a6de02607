"""An approximator's tensors are well formed, and say something true about f."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from lazytaylor._core.interfaces import TensorApproximator
from lazytaylor._core.records import Setting
from lazytaylor._core.tensors import Array, Tensor, contract, norm, rescale, symmetrize
from lazytaylor._plugins import registry
from lazytaylor.testing._findings import close, require
from lazytaylor.testing._problems import USUAL_SIZE, Hillside, Waves, run_twice
from lazytaylor.testing._walk import Stride, walk

# Errors are relative to the true derivative, so that of T = 0 is 1.
_EXACT = 1e-3  # far more than the walk's h allows
_SLIGHT = 0.05  # more than the derivative changes in a block of short steps
_USELESS = 0.8
_WORSE = 1.5  # times an error
_LAST_STEPS = 10  # by these it has had time to learn
_BY_DESIGN = "if that is by design, set `accurate = False`"


def check_approximator(approximator: TensorApproximator, setting: Setting) -> Iterator[str]:
    hill, p = Hillside(setting.n), setting.order
    strides = walk(approximator, hill, setting, partial(_read, setting=setting))
    if approximator.accurate:
        _check_accuracy(strides, hill, p)
    yield from _judge_updates(strides, hill, p)
    if type(approximator) is not type(registry.component("approximator", "zero")):  # the control
        yield from _judge_worth(strides, hill, p)
    if setting.n == USUAL_SIZE:
        _check_run(approximator, setting)


def _read(tensor: Tensor, setting: Setting) -> Array:
    entries = np.array(tensor.dense())
    _check_tensor(tensor, entries, setting)
    return _unscaled(tensor, entries)


def _unscaled(tensor: Tensor, entries: Array) -> Array:
    return entries if tensor.scale is None else rescale(entries, 1 / tensor.scale)


def _check_tensor(tensor: Tensor, entries: Array, setting: Setting) -> None:
    n, shape = setting.n, (setting.n,) * setting.order
    require(entries.shape == shape, f"the tensor has shape {entries.shape}, not {shape}")
    require(np.isfinite(entries).all(), "the tensor is not finite")
    require(close(symmetrize(entries), entries), "`dense` is not symmetric")
    vector, size = np.resize([0.3, -1.1, 0.7], n), norm(entries)
    for times in range(1, entries.ndim + 1):
        product = np.asarray(tensor.contract(vector, times))
        expected = contract(entries, vector, times)
        require(close(product, expected, size), f"`contract` is wrong for times={times}")
    if entries.ndim == 2:
        values, vectors, rest = tensor.spectrum
        rebuilt = vectors * (values - rest) @ vectors.T + rest * np.eye(n)
        require(close(rebuilt, entries, rest), "`spectrum` is not that of `dense`")


def _check_run(approximator: TensorApproximator, setting: Setting) -> None:
    method, p, n = "paper" if approximator.accurate else "fast", setting.order, setting.n
    waves = Waves(n)
    for step, entries in run_twice(waves, setting, method=method, approximator=approximator):
        tensor = step.model.tensor
        _check_tensor(tensor, np.asarray(tensor.dense()), setting)
        require(np.array_equal(tensor.dense(), entries), "a tensor changed after it was handed out")
        if approximator.accurate and step.index == 0:
            error = norm(_unscaled(tensor, entries) - waves.derivative(step.origin.x, p))
            # The lemma's bound, carried from the operator norm to the Frobenius norm.
            allowed = n ** (p / 2) * step.block.fd_step / 2 + 1e-6
            require(
                error <= allowed,
                f"a new tensor is off by {error:.2g}, where h allows {allowed:.2g}; {_BY_DESIGN}",
            )


def _error(found: Array, truth: Array) -> float:
    return norm(found - truth) / norm(truth)


def _likeness(found: Array, truth: Array) -> str:
    """Says so if one is about a multiple of the other."""
    factor = float(np.vdot(found, truth) / np.vdot(truth, truth))
    room = _SLIGHT * min(abs(factor - 1), abs(factor)) * norm(truth)
    is_multiple = norm(found - factor * truth) <= room
    return f" (it is {factor:.3g} times the true derivative)" if is_multiple else ""


def _check_accuracy(strides: list[Stride], hill: Hillside, p: int) -> None:
    for stride in strides:
        truth = hill.derivative(stride.origin, p)
        if stride.begins_block and (error := _error(stride.used, truth)) > _EXACT:
            raise AssertionError(
                f"a new tensor is off by {error:.1%}{_likeness(stride.used, truth)}; {_BY_DESIGN}"
            )
    for stride in strides:
        if stride.is_short and stride.updated is not None:
            truth = hill.derivative(stride.trial if stride.accepted else stride.origin, p)
            before, after = _misses(stride, hill, p)
            # Across the step, SR1 may magnify a slight error.
            whole, was = _error(stride.updated, truth), _error(stride.used, truth)
            require(
                was > _SLIGHT or (after <= before + _SLIGHT and whole < _USELESS),
                f"`update` spoils a good tensor: it is then off by {whole:.1%}"
                f"{_likeness(stride.updated, truth)}"
                f"{'' if stride.accepted else ', after a rejected step'}",
            )


def _misses(stride: Stride, hill: Hillside, p: int) -> tuple[float, float]:
    """The error of T[s] before and after the update. It may aim at the secant equation, or at the
    derivative where the next step starts."""
    assert stride.updated is not None
    move = stride.trial - stride.origin
    secant = hill.derivative(stride.trial, p - 1) - hill.derivative(stride.origin, p - 1)
    tangent = hill.derivative(stride.trial if stride.accepted else stride.origin, p) @ move
    before, after = (
        min(_error(np.asarray(entries @ move), aim) for aim in (secant, tangent))
        for entries in (stride.used, stride.updated)
    )
    return before, after


def _judge_updates(strides: list[Stride], hill: Hillside, p: int) -> Iterator[str]:
    for accepted in (True, False):
        chosen = [s for s in strides if s.updated is not None and s.accepted == accepted]
        if not chosen:
            continue
        before, after = np.array([_misses(stride, hill, p) for stride in chosen]).T
        worse = (after > _WORSE * before) & (after > _EXACT)
        ruined = (before < _USELESS / 2) & (after > _USELESS)
        if accepted:
            require(
                worse.mean() <= 2 / 3,
                f"`update` takes T[s] away from the change y over the step, in {worse.sum()} of "
                f"{worse.size} steps; check the signs and factors of its terms",
            )
        if ruined.mean() >= (1 / 5 if accepted else 1):
            yield (
                f"after {'an accepted' if accepted else 'a rejected'} step `update` spoils a good "
                f"tensor: along the step it is then off by {after[ruined].max():.0%}"
            )


def _kind_of_uselessness(strides: list[Stride], hill: Hillside, p: int) -> str:
    first, last = strides[0], strides[-1]
    is_fixed = norm(last.used - first.used) < _EXACT * norm(first.used)
    if _error(first.used, hill.derivative(first.origin, p)) > _USELESS:
        return (
            "is stale or random, and never changes" if is_fixed else "is random or unrelated to f"
        )
    return "is stale, and still the first one" if is_fixed else "begins well, but grows stale"


def _judge_worth(strides: list[Stride], hill: Hillside, p: int) -> Iterator[str]:
    """Along the step that it has just seen, a tensor should do better than T = 0."""
    late = [
        (stride.updated, hill.derivative(stride.trial, p), stride.trial - stride.origin)
        for stride in strides[-_LAST_STEPS:]
        if stride.accepted and stride.updated is not None
    ]
    if not late:
        return
    found = np.array([entries @ move for entries, _, move in late])
    truth = np.array([entries @ move for _, entries, move in late])
    opposed = [np.vdot(a, b) < -norm(a) * norm(b) / 2 for a, b in zip(found, truth, strict=True)]
    require(not all(opposed), f"the tensor has the wrong sign{_likeness(found, truth)}")
    if (error := _error(found, truth)) > _USELESS:
        yield (
            f"the tensor {_kind_of_uselessness(strides, hill, p)}: along the step that it has just "
            f"seen it is off by {error:.0%}{_likeness(found, truth)}"
        )
    starts = [stride for stride in strides if stride.begins_block]
    truths = [hill.derivative(stride.origin, p) for stride in starts]
    lags = [
        [k - i for i in range(k + 1) if _error(starts[k].used, truths[i]) <= _EXACT]
        for k in range(1, len(starts))
    ]
    if all(lag and 0 not in lag for lag in lags):
        yield "the tensor is stale: each block gets the derivative at an earlier block's start"
