import math
from collections.abc import Callable
from dataclasses import dataclass

import pytest

import lazytaylor as lt
from lazytaylor.testing import check

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@dataclass
class Ratio(lt.StepSizeAdapter):
    """The textbook's ratio test."""

    failed: Callable = lambda sigma, step: 4 * sigma
    succeeded: Callable = lambda sigma: max(sigma / 2, 1e-8)
    ends: Callable = lambda step: False
    length: float = 5
    first: float = 20.0

    def start(self, setting):
        self.value = self.first

    def plan(self, point):
        return lt.Block(self.first, 0.0, self.length, free=True)

    def sigma(self, model):
        return self.value

    def judge(self, step):
        accept = step.decrease > 0.1 * step.proposal.predicted
        self.value = self.succeeded(self.value) if accept else self.failed(self.value, step)
        return lt.Verdict(accept, "success" if self.ends(step) else None)


class ByBlock(Ratio):
    def plan(self, point):
        return lt.Block(self.value, 0.0, 1, free=True)

    def sigma(self, model):
        return model.sigma


class Picky(Ratio):
    def admits(self, model, proposal):
        return self.value <= self.first


@dataclass
class Rigid(lt.StepSizeAdapter):
    value: float = 1.0
    length: int = 1

    def plan(self, point):
        return lt.Block(self.value, 0.0, self.length)

    def judge(self, step):
        return lt.Verdict(accept=True)


@pytest.mark.parametrize(
    "adapter",
    [
        Ratio(),
        ByBlock(),
        Rigid(10.0),
        Ratio(failed=lambda sigma, step: sigma + 1),
        Ratio(length=10**9, ends=lambda step: step.decrease <= 0),
        Ratio(length=10**9, ends=lambda step: step.index == 60),
        lt.component("adapter", "paper", block_length=100),
    ],
)
def test_an_unusual_adapter_passes(adapter):
    check(adapter, orders=[2])


@pytest.mark.parametrize(
    ("broken", "reason"),
    [
        (Ratio(failed=lambda sigma, step: -2 * sigma), "after a rejected step .* σ is -"),
        (Ratio(failed=lambda sigma, step: 0.0), "after a rejected step .* σ is 0"),
        (Ratio(failed=lambda sigma, step: None), "σ is None"),
        (Ratio(failed=lambda sigma, step: sigma - step.decrease), "left f's domain: σ is inf"),
        (Ratio(succeeded=lambda sigma: sigma - 3), "after an accepted step .* σ is -"),
        (ByBlock(failed=lambda sigma, step: -sigma), "after a rejected step .* sigma > 0"),
        (Picky(), "`admits` has refused .* never ends"),
        (Ratio(length=math.inf), "a block must end"),
        (Ratio(length=10**9), "a block never ends: .* run on an easy function failed"),
        (Rigid(-1.0), "sigma > 0"),
        (Rigid(1.0, 0), "length"),
        (Rigid(1e-4), "easy function failed"),
    ],
)
def test_a_broken_adapter_fails(broken, reason):
    with pytest.raises(AssertionError, match=reason):
        check(broken, orders=[1])


@pytest.mark.parametrize(
    ("useless", "reason"),
    [
        (Ratio(length=10**9), "a block never ends"),
        (Rigid(30.0, 1000), "a block never ends"),
        (Ratio(failed=lambda sigma, step: sigma, succeeded=lambda sigma: sigma), "σ does not grow"),
        (Ratio(failed=lambda sigma, step: sigma / 2, succeeded=lambda _: 20.0), "σ does not grow"),
    ],
)
def test_a_useless_adapter_is_reported(useless, reason):
    with pytest.warns(UserWarning, match=reason):
        check(useless, orders=[2])
