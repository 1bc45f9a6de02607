import pytest

import lazytaylor as lt
from lazytaylor.testing import check

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def preset(approximator="sr1", solver="cubic", order=2, **attributes):
    """Each choice is a name, or a function of the setting."""

    def chooser(choice):
        return lambda _, setting: choice(setting) if callable(choice) else choice

    members = {"adapter": "ratio", "approximator": chooser(approximator), "solver": chooser(solver)}
    if order:
        members["default_order"] = lambda *_: order
    return type("Mine", (lt.Preset,), members | attributes)()


class Timid(lt.StepSizeAdapter):
    def plan(self, point):
        return lt.Block(1e40, 0.0, 1)

    def judge(self, step):
        return lt.Verdict(accept=True)


class Plugin:
    @lt.hookimpl
    def lazytaylor_adapters(self):
        return {"timid": Timid}


@pytest.mark.parametrize(
    "method",
    [
        preset(),
        preset("exact"),
        preset(for_squares="least_squares"),
        preset("residual_secants", "tensor_newton"),
    ],
)
def test_an_unusual_preset_passes(method):
    check(method)


@pytest.mark.parametrize(
    ("broken", "reason"),
    [
        (preset("sr2"), "unknown approximator 'sr2'"),
        (preset(adapter="ration"), "unknown adapter 'ration'"),
        (preset(solver=lambda s: "krylow" if s.n > 100 else "cubic"), "n = 1000.* unknown solver"),
        (
            preset(solver=lambda s: "cubic" if s.order < 3 else "newtn", approximator="forward_fd"),
            "order 3: unknown solver",
        ),
        (preset(for_squares="fast_square"), "sum of squares .* unknown method"),
        (preset(lt.component("approximator", "sr1")), "its approximator must be a name"),
        (preset(order=None), "from Hessians, at order 3: it chooses approximator=sr1, which"),
        (preset(solver="closed_form"), "solver=closed_form, which refuses: it needs order=1"),
        (preset("kriging"), "n = 1000.* approximator=kriging, which refuses"),
        (preset(lambda s: "exact" if s.oracle_order else "sr1"), "approximator=exact, which"),
        (preset(lambda s: "hermite" if s.box else "sr1"), "within bounds.* refuses"),
        (preset(lambda s: "hermite" if s.workers > 1 else "sr1"), "4 workers.* refuses"),
        (preset(lambda s: "fisher" if s.loss else "sr1"), "sum of squares .* needs approx_hess"),
        (preset(for_squares="fast_fisher"), "sum of squares .* needs approx_hess"),
        (preset(takes_sparse=True), "sparse sum of squares .* refuses"),
        (preset(adapter="timid"), "easy function failed"),
    ],
)
def test_a_broken_preset_fails(broken, reason):
    lt.register(Plugin())
    with pytest.raises(AssertionError, match=f"Mine: .*{reason}"):
        check(broken)
