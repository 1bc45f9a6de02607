"""A third party's presets and components, written against release f679d13. Do not update them."""

import dataclasses

import numpy as np
import pytest
from f679d13 import problems
from f679d13.problems import RUNS
from scipy import sparse

import lazytaylor as lt


class Newton(lt.TensorApproximator):
    """Takes its tensor from whatever the problem offers, and notes what that was."""

    accurate = False
    takes_sparse = True

    def build(self, point, block, oracle):
        setting = self.setting
        if setting.box is not None:
            lower, upper = setting.box
            assert (lower <= point.x).all() and (point.x <= upper).all()
            assert setting.box.contains(point.x + oracle.fd_steps(point.x, 0.1))
        if setting.hess_calls is not None:
            return oracle.hessian(point, block.fd_step, oracle.units(point))
        if setting.loss is not None:
            return self.from_jacobian(point, oracle)
        if setting.has_approx_hess:
            return lt.DenseTensor(point.approx_hess)
        slices = oracle.differences(point, setting.order, block.fd_step)
        steps = oracle.fd_steps(point.x, 1e-6)
        probes = oracle.derivative(point.x + np.diag(steps), setting.order - 1)
        np.testing.assert_allclose((probes - point.gradient) / steps[:, None], slices, atol=0.05)
        return lt.DenseTensor(slices)

    def from_jacobian(self, point, oracle):
        jacobian = oracle.jacobian(point)
        assert sparse.issparse(jacobian) == self.setting.has_sparse_jacobian
        assert abs(point.jacobian - jacobian).max() == 0
        value, slopes, curvatures = self.setting.loss(point.residuals)
        assert value == pytest.approx(point.f)
        if self.setting.order == 1:
            return lt.DenseTensor(slopes @ point.jacobian)
        return lt.DenseTensor(point.jacobian.T * curvatures @ point.jacobian)


class Halving(lt.StepSizeAdapter):
    """Blocks of one step. σ falls after a decrease, and rises otherwise."""

    def start(self, setting):
        self.weight, self.walls, self.outcomes = 1.0, [], []

    def plan(self, point):
        return lt.Block(self.weight, 0.0, 1, free=True)

    def judge(self, step):
        assert 0 <= step.blur < 1e-6
        self.walls.append(np.flatnonzero(step.walls).tolist())
        if step.walls.any() or step.decrease < -step.blur:
            return lt.Verdict(accept=False, end="halt")
        return lt.Verdict(True, "success")

    def end_block(self, outcome, decrease):
        self.outcomes.append(outcome)
        self.weight *= 4 if outcome == "halt" else 0.5


class General(lt.Preset):
    adapter = "halving"
    for_squares = "for_fits"
    for_approx_hess = "for_likelihoods"
    takes_sparse = True

    def default_order(self, n, oracle_order, workers):
        return 2

    def approximator(self, setting):
        return "newton"

    def solver(self, setting):
        return "closed_form" if setting.order == 1 else "cubic"


class ForFits(General):
    adapter = "ratio"
    for_squares = None

    def default_order(self, n, oracle_order, workers):
        return oracle_order + 1

    def solver(self, setting):
        return "closed_form" if setting.order == 1 else "newton"


class ForLikelihoods(General):
    for_approx_hess = None

    def solver(self, setting):
        return "krylov"


class Dense(General):
    takes_sparse = False


class Plugin:
    @lt.hookimpl
    def lazytaylor_methods(self):
        return {"general": General, "for_fits": ForFits, "for_likelihoods": ForLikelihoods}

    @lt.hookimpl
    def lazytaylor_approximators(self):
        return {"newton": Newton}

    @lt.hookimpl
    def lazytaylor_adapters(self):
        return {"halving": Halving}

    @lt.hookimpl
    def lazytaylor_start(self, setting, config):
        self.setting, self.config = setting, config

    @property
    def parts(self):
        return " ".join(self.config[kind] for kind in ("approximator", "solver", "adapter"))


@pytest.fixture
def plugin():
    lt.register(plugin := Plugin())
    return plugin


def chain_fit(**options):
    pattern = problems.tridiagonal(101)
    return lt.least_squares(
        problems.chain_residuals, np.zeros(101), jac_sparsity=pattern, **options
    )


def pattern_fit(**options):
    pattern = problems.tridiagonal(6)
    return lt.least_squares(problems.chain_residuals, np.zeros(6), jac_sparsity=pattern, **options)


def pattern_hess(**options):
    return RUNS["many_variables"](hess_sparsity=sparse.eye_array(13, k=1), **options)


USUAL = {"order": 2, "hess_calls": None, "jac_calls": None}
USUAL |= {"has_sparse_jacobian": False, "has_approx_hess": False}
FIRST_ORDER = "newton closed_form ratio"
CASES = {
    "gradients": (RUNS["gradients"], "newton cubic halving", {}),
    "bounds": (RUNS["bounds"], "newton cubic halving", {}),
    "dense hess": (RUNS["hessians"], "newton cubic halving", {}),
    "sparse hess": (RUNS["sparse_hess"], "newton cubic halving", {"hess_calls": 0}),
    "hess_sparsity": (pattern_hess, "newton cubic halving", {"hess_calls": 2}),
    "approx_hess": (RUNS["approx_hess"], "newton krylov halving", {"has_approx_hess": True}),
    "fit with a Jacobian": (RUNS["fit_jacobian"], "newton newton ratio", {}),
    "robust fit": (RUNS["fit_robust"], FIRST_ORDER, {"order": 1}),
    "jac_sparsity": (pattern_fit, FIRST_ORDER, {"order": 1, "jac_calls": 3}),
    "sparse fit": (
        chain_fit,
        FIRST_ORDER,
        {"order": 1, "jac_calls": 3, "has_sparse_jacobian": True},
    ),
}


@pytest.mark.parametrize(("run", "parts", "unusual"), CASES.values(), ids=CASES)
def test_a_preset_and_its_components_serve_each_kind_of_problem(plugin, run, parts, unusual):
    result = run(method="general", tol=1e-4)
    assert plugin.parts == parts
    assert {name: getattr(plugin.setting, name) for name in USUAL} == USUAL | unusual
    assert (plugin.setting.loss is not None) == ("cost" in result)
    assert (plugin.setting.box is not None) == (run is RUNS["bounds"])
    assert result.success and result.x == pytest.approx(run().x, abs=1e-3)


def test_a_preset_keeps_a_fit_if_the_user_chooses_a_part(plugin):
    assert RUNS["fit_jacobian"](method="general", solver="krylov").success
    assert plugin.parts == "newton krylov halving"


def test_a_preset_that_takes_no_sparse_hessian_gets_a_dense_one(plugin):
    assert RUNS["sparse_hess"](method=Dense()).success
    assert (plugin.setting.hess_calls, plugin.setting.oracle_order) == (None, 2)


def test_subclasses_of_fast(plugin):
    fast = type(lt.component("method", "fast"))

    class OtherSolver(fast):
        def solver(self, setting):
            return "newton" if super().solver(setting) == "cubic" else super().solver(setting)

    class OtherApproximator(fast):
        def approximator(self, setting):
            return "lbfgs"

    for method, run, parts in [
        (OtherSolver(), "gradients", "sr1 newton safeguarded"),
        (OtherSolver(), "sparse_hess", "sparse_secants krylov safeguarded"),
        (OtherSolver(), "fit_jacobian", "residual_secants tensor_newton safeguarded_valley"),
        (OtherApproximator(), "gradients", "lbfgs cubic safeguarded"),
        (OtherApproximator(), "approx_hess", "fisher cubic safeguarded_valley"),
    ]:
        assert RUNS[run](method=method).success and plugin.parts == parts


def test_an_adapter_is_told_of_a_singular_bound(plugin):
    @np.errstate(divide="ignore")
    def barrier(x):
        return 10 * x[0] - np.log(x[0]) + x[1] ** 2, np.array([10 - 1 / x[0], 2 * x[1]])

    adapter, box = Halving(), [(0, 5), (-5, 5)]
    options = {"method": "general", "approximator": "forward_fd", "adapter": adapter}
    result = lt.minimize(barrier, [1, 1], jac=True, bounds=box, **options)
    assert result.success and result.x == pytest.approx([0.1, 0], abs=1e-4)
    assert adapter.walls[0] == [0] and adapter.outcomes[0] == "halt" and [] in adapter.walls


def test_a_setting_is_made_and_copied_as_a_dataclass():
    setting = lt.Setting(np.zeros(3), 2, 1, 1e-5, hess_calls=3)
    assert lt.component("approximator", "sparse_fd").refusal(setting) is None
    other = dataclasses.replace(setting, hess_calls=None, has_approx_hess=True)
    assert lt.component("approximator", "sparse_fd").refusal(other)
    assert lt.component("approximator", "fisher").refusal(other) is None


def test_the_fields_of_a_result_and_the_columns_of_its_history(plugin):
    result = RUNS["bounds"](method="general", keep_iterates=True)
    assert result.status is lt.Status.CONVERGED and result.message and result.order == 2
    assert result.active_mask.tolist() == [1, 0] and not result.jac_is_estimate
    assert result.jac == pytest.approx(problems.rosenbrock(result.x)[1])
    assert result.ncalls == result.calls_by_purpose["step"] + result.calls_by_purpose["probe"]
    assert result.ncalls == result.nrounds == result.njev == result.calls_by_order["1"]
    assert result.nfailed == result.nreplayed == result.nuncertified == result.nhev == 0

    history = result.history
    assert (history["f"][-1], history["grad_norm"][-1]) == (result.fun, result.grad_norm)
    assert history["oracle_calls"][-1] == history["rounds"][-1] == result.ncalls
    assert np.nansum(history["accepted"]) == result.nit
    assert np.nanmax(history["block"]) == result.nblocks - 1
    assert (history["sigma"][1], history["fd_step"][1]) == (1, 0)
    assert np.isnan(history["lipschitz"]).all()
    assert history["x"].shape == (len(history["seconds"]), 2)
