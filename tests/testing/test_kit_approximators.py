from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pytest

import lazytaylor as lt
from lazytaylor.testing import check
from lazytaylor_plugins.approximators.quasi_tensor import secant_update

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def same(entries, *_):
    return entries


@dataclass
class Differences(lt.TensorApproximator):
    """Changed by `built`, and by `updated` after each accepted step."""

    built: Callable = same
    updated: Callable = same
    accurate: bool = False

    def start(self, setting):
        self.random, self.past = np.random.default_rng(0), []

    def build(self, point, block, oracle):
        self.past.append(oracle.differences(point, self.setting.order, block.fd_step))
        return lt.DenseTensor(self.built(self.past[-1], self))

    def update(self, step, accepted, oracle):
        if not (accepted and step.moved):
            return step.model.tensor
        below = self.setting.order - 1
        y = step.trial.derivatives[below] - step.origin.derivatives[below]
        s = step.trial.x - step.origin.x
        return lt.DenseTensor(self.updated(step.model.tensor.dense(), s, y))


class Secants(Differences):
    """From the identity as `built` changes it, with no probes."""

    def build(self, point, block, oracle):
        first = self.built(np.eye(self.setting.n), self)
        return self.past[-1] if self.past else lt.DenseTensor(first)

    def update(self, step, accepted, oracle):
        self.past = [super().update(step, accepted, oracle)]
        return self.past[-1]


class Undivided(Differences):
    """Its differences are not divided by h."""

    def build(self, point, block, oracle):
        below, steps = self.setting.order - 1, oracle.fd_steps(point.x, block.fd_step)
        changes = oracle.derivative(point.x + np.diag(steps), below) - point.derivatives[below]
        return lt.DenseTensor(self.built(changes, self))


class MeasuringNoise(Secants):
    def build(self, point, block, oracle):
        oracle.noise(point, measure=not self.past)
        return super().build(point, block, oracle)


@dataclass
class Eager(Differences):
    """It also learns from a rejected step, unless f rose by `limit` times the prediction."""

    limit: float = np.inf

    def update(self, step, accepted, oracle):
        is_near = -step.decrease < self.limit * step.proposal.predicted
        return super().update(step, accepted or is_near, oracle)


class FromLastTrial(Differences):
    """Its y starts at the last trial point, also if that was rejected."""

    def build(self, point, block, oracle):
        self.last = point
        return super().build(point, block, oracle)

    def update(self, step, accepted, oracle):
        last, self.last = self.last, step.trial
        origin = replace(step.origin, derivatives=last.derivatives)
        return super().update(replace(step, origin=origin), accepted, oracle)


def least_change(entries, s, y):
    return secant_update(lt.DenseTensor(entries), s, y).dense()


def sr1(sign):
    def updated(matrix, s, y):
        miss = y - matrix @ s
        if abs(miss @ s) <= 1e-8 * np.linalg.norm(miss) * np.linalg.norm(s):
            return matrix
        return matrix + sign * np.outer(miss, miss) / (miss @ s)

    return updated


def psb(matrix, s, y, share=1.0):
    miss, v = share * (y - matrix @ s), s / (s @ s)
    return matrix + np.outer(miss, v) + np.outer(v, miss) - (miss @ s) * np.outer(v, v)


def bfgs(matrix, s, y, sign=1):
    image = matrix @ s
    if min(s @ y, s @ image) <= 0:
        return matrix
    return matrix + np.outer(y, y) / (s @ y) - sign * np.outer(image, image) / (s @ image)


def barzilai_borwein(matrix, s, y):
    return abs(s @ y) / (s @ s) * np.eye(s.size)


def diagonal(entries, _):
    kept = np.zeros_like(entries)
    kept[np.diag_indices(len(kept), kept.ndim)] = entries[np.diag_indices(len(kept), kept.ndim)]
    return kept


def noisy(entries, self):
    return entries * self.random.normal(1, 0.1, entries.shape)


@pytest.mark.parametrize(
    ("approximator", "order"),
    [
        *((Secants(updated=rule), 2) for rule in (sr1(1), psb, bfgs, barzilai_borwein)),
        *((Differences(updated=rule, accurate=True), 2) for rule in (sr1(1), psb, bfgs)),
        (Secants(updated=lambda *pair: psb(*pair, share=0.3)), 2),
        (Secants(lambda t, _: 0 * t, psb), 2),
        (Secants(lambda t, _: 1e-4 * t, bfgs), 2),
        (MeasuringNoise(updated=bfgs), 2),
        (Eager(updated=sr1(1), limit=100), 2),
        (Differences(diagonal), 2),
        (Differences(diagonal), 3),
        (Differences(noisy), 2),
        (Differences(lambda t, _: t / 2), 3),
        (Differences(lambda t, _: t + np.eye(len(t))), 2),
        (Differences(lambda _, self: self.past[(len(self.past) - 1) // 2 * 2]), 2),
    ],
)
def test_an_unusual_approximator_passes(approximator, order):
    check(approximator, orders=[order])


class Unsymmetric(lt.TensorApproximator):
    def build(self, point, block, oracle):
        entries = oracle.differences(point, self.setting.order, block.fd_step)
        return lt.DenseTensor(entries, symmetric=True)


class Remembering(lt.TensorApproximator):
    accurate, builds = False, 0

    def build(self, point, block, oracle):
        self.builds += 1
        return lt.DenseTensor((1 + 1 / self.builds) * oracle.differences(point, self.setting.order))


class Overwriting(lt.TensorApproximator):
    def build(self, point, block, oracle):
        point.x[0] += 1e-3


class Bare(lt.TensorApproximator):
    def build(self, point, block, oracle):
        return oracle.differences(point, self.setting.order)


class SpoiltByRejection(Differences):
    def update(self, step, accepted, oracle):
        return lt.DenseTensor(step.model.tensor.dense() * (1 if accepted else 10))


def first_three(entries, _):
    kept = np.zeros_like(entries)
    kept[:3] = entries[:3]
    return kept


@pytest.mark.parametrize(
    ("broken", "reason"),
    [
        (Differences(lambda t, _: 2 * t, accurate=True), "off by .* 2 times the true"),
        (Differences(lambda _, self: self.past[0], accurate=True), "a new tensor is off by"),
        (Differences(lambda t, _: -t), "wrong sign"),
        (Differences(lambda t, _: -0.01 * t), "wrong sign"),
        (Secants(updated=lambda t, s, y: psb(t, s, -y)), "`update` takes|wrong sign"),
        (Secants(updated=sr1(-1)), "`update` takes T.s. away .* check the signs"),
        (Secants(updated=lambda *pair: psb(*pair, share=-1)), "`update` takes"),
        (Secants(updated=lambda *pair: bfgs(*pair, sign=-1)), "`update` takes"),
        (Differences(updated=sr1(-1)), "`update` takes"),
        (Differences(updated=sr1(-1), accurate=True), "`update` takes"),
        (Differences(updated=lambda t, *_: 10 * t), "`update` takes"),
        (Differences(updated=lambda t, *_: -t, accurate=True), "`update` spoils .* -1 times"),
        (Differences(updated=lambda t, *_: 10 * t, accurate=True), "`update` spoils .* 10 times"),
        (Differences(updated=lambda t, *_: 0 * t, accurate=True), "`update` spoils"),
        (Differences(updated=lambda t, *_: 1.1 * t, accurate=True), "`update` spoils"),
        (Differences(lambda t, _: t + 0 * np.eye(3), accurate=True), "n = 1 .*passes with n = 3"),
        (Differences(lambda t, _: t + 0 * t[1], accurate=True), "n = 1"),
        (Differences(first_three, accurate=True), "n = 10 .* off by"),
        (SpoiltByRejection(accurate=True), "`update` spoils .* 10 times .* after a rejected step"),
        (Eager(updated=psb, accurate=True), "grows .* after a far, rejected step"),
        (Unsymmetric(), "not symmetric"),
        (Remembering(), "second run"),
        (Overwriting(), "writes to what it is handed"),
        (Bare(), "DenseTensor"),
    ],
)
def test_a_broken_approximator_fails(broken, reason):
    with pytest.raises(AssertionError, match=reason):
        check(broken, orders=[2])


def at_random(entries, self):
    return self.random.standard_normal(entries.shape)


@pytest.mark.parametrize(
    ("useless", "order", "reason"),
    [
        (Differences(at_random), 2, "is random"),
        (Differences(at_random), 3, "is random"),
        (Differences(lambda t, self: at_random(t, self) * np.abs(t).max()), 2, "is random"),
        (Differences(lambda t, _: 0 * t), 2, "0 times the true"),
        (Differences(lambda t, _: 10 * t), 2, r"10\.?\d? times the true"),
        (Differences(lambda _, self: self.past[0]), 2, "stale, and still the first"),
        (Differences(lambda _, self: self.past[0]), 3, "stale"),
        (Differences(lambda _, self: self.past[-2:][0]), 2, "stale"),
        (Secants(), 2, "stale"),
        (Undivided(updated=sr1(1)), 2, "1e-05 times as large .* by its step h"),
        (Undivided(diagonal, bfgs), 2, "by its step h"),
        (Undivided(updated=least_change), 3, "by its step h"),
        (Differences(lambda t, _: t / 1e-5, psb), 2, "by its step h, once"),
        (Eager(updated=bfgs), 2, "grows .* after a far, rejected step"),
        (Eager(updated=least_change), 3, "grows .* after a far, rejected step"),
        (FromLastTrial(updated=sr1(1)), 2, "not from the last trial point"),
        (Differences(updated=lambda t, *_: -t), 2, "`update` spoils"),
        (Differences(updated=lambda t, *_: 0 * t), 2, "`update` spoils"),
    ],
)
def test_a_useless_approximator_is_reported(useless, order, reason):
    with pytest.warns(UserWarning, match=reason) as caught:
        check(useless, orders=[order])
    assert [warning.filename for warning in caught] == [__file__]
