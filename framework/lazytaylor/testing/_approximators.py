"""Check that an approximator's tensors are well formed, and approximate the true derivative."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from lazytaylor._core.interfaces import TensorApproximator
from lazytaylor._core.records import Setting
from lazytaylor._core.tensors import Array, Tensor, contract, norm, rescale, symmetrize
from lazytaylor._plugins import registry
from lazytaylor.testing._assertions import attributed_to, close, require
from lazytaylor.testing._fixed_path import PathStep, follow_path, usual_path, wild_path
from lazytaylor.testing._problems import USUAL_SIZE, Cosines, Exponentials, run_twice

# Errors are relative to the true derivative, so that of T = 0 is 1.
_EXACT = 1e-3  # far more than the fixed path's h allows
_SLIGHT = 0.05  # more than the derivative changes in a block of short steps
_USELESS = 0.8
_WORSE = 1.5  # times an error
_BLOWN_UP = 1e3  # times a tensor's norm
_LAST_STEPS = 10  # by these, a secant method has had time to converge
_BY_DESIGN = "if that is by design, set `accurate = False`"


def check_approximator(approximator: TensorApproximator, setting: Setting) -> Iterator[str]:
    function, p = Exponentials(setting.n), setting.order
    read = partial(_read, setting=setting)
    steps = follow_path(approximator, function, setting, usual_path(setting.n), read)
    if approximator.accurate:
        _check_accuracy(steps, function, p)
    yield from _check_first_size(steps[0], function, p)
    yield from _check_updates(steps, function, p)
    yield from _check_after_rejections(steps, function, p)
    if type(approximator) is not type(registry.component("approximator", "zero")):  # the control
        yield from _check_usefulness(steps, function, p)
    if setting.n == USUAL_SIZE:
        with attributed_to("after a far, rejected step at which f is huge"):
            steps = follow_path(approximator, function, setting, wild_path(setting.n), read)
        for notice in _check_growth(steps, function, p):
            require(not approximator.accurate, notice)
            yield notice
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
    cosines = Cosines(n)
    for step, entries in run_twice(cosines, setting, method=method, approximator=approximator):
        tensor = step.model.tensor
        _check_tensor(tensor, np.asarray(tensor.dense()), setting)
        require(np.array_equal(tensor.dense(), entries), "a tensor changed after it was handed out")
        if approximator.accurate and step.index == 0:
            error = norm(_unscaled(tensor, entries) - cosines.derivative(step.origin.x, p))
            # The lemma's bound, carried from the operator norm to the Frobenius norm.
            allowed = n ** (p / 2) * step.block.fd_step / 2 + 1e-6
            require(
                error <= allowed,
                f"a new tensor is off by {error:.2g}, where h allows {allowed:.2g}; {_BY_DESIGN}",
            )


def _error(found: Array, truth: Array) -> float:
    return norm(found - truth) / norm(truth)


def _describe_multiple(found: Array, truth: Array) -> str:
    """Return a remark if `found` is about a multiple of `truth`, and otherwise nothing."""
    factor = float(np.vdot(found, truth) / np.vdot(truth, truth))
    room = _SLIGHT * min(abs(factor - 1), abs(factor)) * norm(truth)
    is_multiple = norm(found - factor * truth) <= room
    return f" (it is {factor:.3g} times the true derivative)" if is_multiple else ""


def _check_accuracy(steps: list[PathStep], function: Exponentials, p: int) -> None:
    for step in steps:
        truth = function.derivative(step.origin, p)
        if step.begins_block and (error := _error(step.used, truth)) > _EXACT:
            multiple = _describe_multiple(step.used, truth)
            raise AssertionError(f"a new tensor is off by {error:.1%}{multiple}; {_BY_DESIGN}")
    for step in steps:
        if step.is_short and step.updated is not None:
            truth = function.derivative(step.trial if step.accepted else step.origin, p)
            before, after = _secant_errors(step, function, p)
            # SR1 may magnify a slight error in directions orthogonal to the step.
            whole, was = _error(step.updated, truth), _error(step.used, truth)
            require(
                was > _SLIGHT or (after <= before + _SLIGHT and whole < _USELESS),
                f"`update` spoils a good tensor: it is then off by {whole:.1%}"
                f"{_describe_multiple(step.updated, truth)}"
                f"{'' if step.accepted else ', after a rejected step'}",
            )


def _check_first_size(first: PathStep, function: Exponentials, p: int) -> Iterator[str]:
    """Check the size of a tensor made from probes, before secant updates can hide its error.

    A multiple of the identity is a guess of any size, even after calls that measure the noise.
    """
    found, truth = first.used, function.derivative(first.origin, p)
    guess = np.zeros_like(found)
    guess[np.diag_indices(len(found), p)] = found.flat[0]
    if not first.calls or close(found, guess) or not _is_aligned(found, truth):
        return
    if not _SLIGHT < (ratio := norm(found) / norm(truth)) < 1 / _SLIGHT:
        yield (
            f"`build` pays for probes, but its tensor is {ratio:.2g} times as large as the true "
            "derivative; divide each difference by its step h, once"
        )


def _is_aligned(a: Array, b: Array) -> bool:
    return bool(np.vdot(a, b) > norm(a) * norm(b) / 2)


def _secant_errors(step: PathStep, function: Exponentials, p: int) -> tuple[float, float]:
    """Return the relative error of T[s] before and after the update.

    The error is measured against the secant equation or against the derivative at the next iterate,
    whichever is closer.
    """
    assert step.updated is not None
    move = step.trial - step.origin
    secant = function.derivative(step.trial, p - 1) - function.derivative(step.origin, p - 1)
    tangent = function.derivative(step.trial if step.accepted else step.origin, p) @ move
    before, after = (
        min(_error(np.asarray(entries @ move), target) for target in (secant, tangent))
        for entries in (step.used, step.updated)
    )
    return before, after


def _check_updates(steps: list[PathStep], function: Exponentials, p: int) -> Iterator[str]:
    for accepted in (True, False):
        chosen = [s for s in steps if s.updated is not None and s.accepted == accepted]
        if not chosen:
            continue
        before, after = np.array([_secant_errors(step, function, p) for step in chosen]).T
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


def _check_after_rejections(steps: list[PathStep], function: Exponentials, p: int) -> Iterator[str]:
    """Check that an `update` that works elsewhere also works at the step after a rejected one."""

    def is_spoilt(step: PathStep) -> bool:
        before, after = _secant_errors(step, function, p)
        return after > max(_WORSE * before, _SLIGHT)

    pairs = [(a, b) for a, b in pairwise(steps) if b.is_short and b.updated is not None]
    following = [step for last, step in pairs if not last.accepted]
    others = [step for last, step in pairs if last.accepted and step.accepted]
    if following and all(map(is_spoilt, following)) and not any(map(is_spoilt, others)):
        yield (
            "`update` takes T[s] away from the change y at the step that follows a rejected one; "
            "take both s and y from `step.origin` and `step.trial`, not from the last trial point"
        )


def _check_growth(steps: list[PathStep], function: Exponentials, p: int) -> Iterator[str]:
    """Check that the tensor keeps its order of magnitude after the wild path's rejected step."""
    k, wild = next((k, step) for k, step in enumerate(steps) if not step.accepted)
    usual = max(norm(wild.used), norm(function.derivative(wild.origin, p)))
    if (growth := max(norm(step.used) for step in steps[k:]) / usual) > _BLOWN_UP:
        yield (
            f"the tensor grows {growth:.0e} times after a far, rejected step; `update` must never "
            "learn from a trial point that raised f by far more than the predicted decrease"
        )


def _diagnosis(steps: list[PathStep], function: Exponentials, p: int) -> str:
    first, last = steps[0], steps[-1]
    is_fixed = norm(last.used - first.used) < _EXACT * norm(first.used)
    if _error(first.used, function.derivative(first.origin, p)) > _USELESS:
        return (
            "is stale or random, and never changes" if is_fixed else "is random or unrelated to f"
        )
    return "is stale, and still the first one" if is_fixed else "begins well, but grows stale"


def _check_usefulness(steps: list[PathStep], function: Exponentials, p: int) -> Iterator[str]:
    """Check that the tensor does better than T = 0 along the step of its latest update."""
    late = [
        (step.updated, function.derivative(step.trial, p), step.trial - step.origin)
        for step in steps[-_LAST_STEPS:]
        if step.accepted and step.updated is not None
    ]
    if not late:
        return
    found = np.array([entries @ move for entries, _, move in late])
    truth = np.array([entries @ move for _, entries, move in late])
    opposed = [_is_aligned(-a, b) for a, b in zip(found, truth, strict=True)]
    require(not all(opposed), f"the tensor has the wrong sign{_describe_multiple(found, truth)}")
    if (error := _error(found, truth)) > _USELESS:
        yield (
            f"the tensor {_diagnosis(steps, function, p)}: along the step that it has just "
            f"seen it is off by {error:.0%}{_describe_multiple(found, truth)}"
        )
    starts = [step for step in steps if step.begins_block]
    truths = [function.derivative(step.origin, p) for step in starts]
    lags = [
        [k - i for i in range(k + 1) if _error(starts[k].used, truths[i]) <= _EXACT]
        for k in range(1, len(starts))
    ]
    if all(lag and 0 not in lag for lag in lags):
        yield "the tensor is stale: each block gets the derivative at an earlier block's start"
