from dataclasses import dataclass

import numpy as np
import pytest
from support import Counted, oracle

import lazytaylor as lt
from lazytaylor._plugins.registry import offers, plugin_manager
from lazytaylor.testing import check

BUILT_IN = [
    (kind, name)
    for kind in ("oracle", "approximator", "solver", "adapter")
    for name in offers(plugin_manager(), kind)
    if name != "petab"  # tests/petab checks it
]
USER_OPTIONS = {
    "python": {"fun": "scipy.optimize:rosen", "jac": "scipy.optimize:rosen_der", "x0": [1, 2]},
    "jax": {"fun": lambda x: (x[0] * x[1] - 1) ** 4 + x[1] ** 3, "x0": [1.5, 2]},
    "rosenbrock": {"n": 4},
    "command": {"program": "echo {{a}} 1", "returns": "gradient", "x0": {"a": 2.0}},
}


@pytest.mark.parametrize(("kind", "name"), BUILT_IN)
def test_every_built_in_passes(kind, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = USER_OPTIONS.get(name, {}) if kind == "oracle" else {}
    check(lt.component(kind, name, **options), orders=(1, 2, 3, 4))


def test_a_wrong_row_of_a_jacobian_is_found_where_its_residual_is_small():
    class Wrong(lt.ResidualOracle):
        order, start_point = 1, (1.0, 1.0)

        def residuals(self, x, orders):
            return {0: [x[0] - 1e9, x[1] - 1], 1: np.diag([1.0, 2.0])}

    with pytest.raises(AssertionError, match="the Jacobian"):
        check(Wrong())


def test_an_oracle_is_checked_within_its_bounds():
    class Rates(lt.ResidualOracle):
        order, start_point, problem_bounds = 1, (1.0, 0.0, 2.0), ((0, 1), (0, None), (2, 2))

        def residuals(self, x, orders):
            assert 0 <= x[0] <= 1 and x[1] >= 0 and x[2] == 2
            return {0: x - 3, 1: np.eye(3)}

    check(Rates())


class Tampered(Counted):
    def __init__(self, order, change):
        super().__init__(oracle("rosenbrock", n=3))
        self.target, self.change = order, change

    def evaluate(self, x, orders):
        answer = super().evaluate(x, orders)
        return {i: self.change(d) if i == self.target else d for i, d in answer.items()}


@dataclass
class Doubled(lt.TensorApproximator):
    def build(self, point, block, oracle):
        return lt.DenseTensor(2 * oracle.differences(point, self.setting.order, block.fd_step))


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


class Boastful(lt.SubproblemSolver):
    def solve(self, model):
        return model.propose(-1e-3 * model.slope)._replace(certified=True)


class Timid(lt.SubproblemSolver):
    def solve(self, model):
        return model.propose(-1e-3 * model.slope)


class Uphill(lt.SubproblemSolver):
    def solve(self, model):
        return model.propose(1e-3 * model.slope)


@dataclass
class Rigid(lt.StepSizeAdapter):
    value: float = 1.0
    length: int = 1

    def plan(self, point):
        return lt.Block(self.value, 0.0, self.length)

    def judge(self, step):
        return lt.Verdict(accept=True)


class Unwilling(Rigid):
    def refusal(self, setting):
        return "never"


@pytest.mark.parametrize(
    ("broken", "reason"),
    [
        (Tampered(1, lambda d: 1.001 * d), "order 1 disagrees"),
        (Tampered(3, lambda d: 0 * d), "order 3 disagrees"),
        (Tampered(2, np.triu), "not symmetric"),
        (Tampered(1, lambda d: d[:2]), "shape"),
        (Tampered(0, lambda d: d + np.random.default_rng().random()), "not repeatable"),
        (Doubled(), "off by"),
        (Unsymmetric(), "not symmetric"),
        (Remembering(), "second run"),
        (Overwriting(), "read-only"),
        (Bare(), "DenseTensor"),
        (Boastful(), "certifies a step"),
        (Timid(), "misses the paper's conditions"),
        (Uphill(), "no decrease"),
        (Rigid(-1.0), "sigma > 0"),
        (Rigid(1.0, 0), "length"),
        (Rigid(1e-4), "easy function failed"),
        (Unwilling(), "refuses every order"),
        (Doubled, "not an instance"),
    ],
)
def test_a_broken_component_fails(broken, reason):
    with pytest.raises(AssertionError, match=reason):
        check(broken)
