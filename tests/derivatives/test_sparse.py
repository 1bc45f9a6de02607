import tracemalloc

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import OptimizeWarning, rosen, rosen_der, rosen_hess, rosen_hess_prod
from support import Events

import lazytaylor as lt
from lazytaylor._core.sparse import SparseTensor
from lazytaylor._derivatives.colouring import Substitution, grouped
from lazytaylor_experiments._families import line, surface


def band(n, width):
    return sparse.diags_array([np.ones(n - k) for k in range(width + 1)], offsets=range(width + 1))


def arrow(n):
    return sparse.coo_array((np.ones(n), (np.arange(n), np.full(n, n - 1))))


class Rod:
    """∫ u′²/2 + 3·exp(u), with both ends at 0."""

    def __init__(self, n):
        self.h, self.x0, self.pattern = 1 / (n + 1), np.zeros(n), band(n, 1)

    def fun(self, x):
        slopes, heat = np.diff(x, prepend=0, append=0) / self.h, 3 * self.h * np.exp(x)
        return self.h * slopes @ slopes / 2 + heat.sum(), heat - np.diff(slopes)

    def hess(self, x):
        side = np.full(x.size - 1, -1 / self.h)
        middle = 2 / self.h + 3 * self.h * np.exp(x)
        return sparse.diags_array([middle, side, side], offsets=[0, 1, -1])

    def given(self, kind):
        ways = {"hess_sparsity": self.pattern, "hess": self.hess}
        return {kind: ways.get(kind, lambda x, v: self.hess(x) @ v)}

    def solve(self, kind=None, **options):
        return lt.minimize(
            self.fun, self.x0, jac=True, **(self.given(kind) if kind else {}) | options
        )


KINDS = ["hess_sparsity", "hess", "hessp"]
SHUFFLE = np.random.default_rng(0).permutation(60)


@pytest.mark.parametrize(
    ("pattern", "most"),
    [
        (sparse.eye_array(60), 1),
        (band(60, 1), 2),
        (band(60, 3), 4),
        (sparse.csr_array(band(60, 3))[SHUFFLE][:, SHUFFLE], 4),
        (arrow(60), 2),
        (arrow(60) + band(60, 1), 3),
        (sparse.random_array((60, 60), density=0.04, random_state=0), 12),
        (sparse.csr_array(np.ones((60, 60))), 60),
    ],
)
def test_few_products_give_the_whole_matrix(pattern, most):
    random, plan = np.random.default_rng(0), Substitution(sparse.csr_array(pattern))
    half = (pattern.toarray() != 0) * random.standard_normal((60, 60))
    matrix, steps = (
        half + half.T + np.eye(60),
        random.uniform(0.5, 2, 60) * np.sign(half.sum(0) + 0.1),
    )
    found = plan.matrix(grouped(plan.colours, steps) @ matrix, steps)
    assert plan.count <= most and np.allclose(found.toarray(), matrix)


@pytest.mark.parametrize("sigma", [1e-3, 1.0, 1e3])
@pytest.mark.parametrize("lift", [-3.0, 0.0, 3.0])
def test_the_solver_certifies_its_step_whatever_the_signs(sigma, lift):
    half = sparse.random_array((50, 50), density=0.05, random_state=1)
    tensor = SparseTensor(sparse.csr_array(half + half.T + lift * sparse.eye_array(50)))
    model = lt.Model([np.cos(np.arange(50.0))], tensor, sigma)
    proposal = lt.component("solver", "cubic").solve(model)
    judged = model.propose(proposal.step)
    assert proposal.certified and judged.certified
    assert proposal.predicted == pytest.approx(judged.predicted)


@pytest.mark.parametrize("kind", KINDS)
def test_it_takes_a_tenth_of_the_calls_to_the_same_minimum(kind):
    rod = Rod(400)
    ours, plain = rod.solve(kind), rod.solve()
    assert ours.success and ours.fun == pytest.approx(plain.fun, rel=1e-9)
    assert ours.ncalls < plain.ncalls / 10 and (ours.nhev > 0) == (kind != "hess_sparsity")


@pytest.mark.parametrize("kind", ["hess_sparsity", "hess"])
def test_nothing_dense_is_made(kind):
    rod = Rod(30_000)
    tracemalloc.start()
    result = rod.solve(kind, catch=ValueError)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and result.ncalls < 40 and peak < 300 * rod.x0.nbytes


@pytest.mark.parametrize("kind", KINDS)
def test_with_bounds_fixed_variables_and_logarithms(kind):
    rod = Rod(60)
    rod.x0 += 0.5
    options = {"bounds": [(0.2, 1)], "fixed": [30], "log_scale": [0, 1, 28, 29]}
    ours, plain = rod.solve(kind, **options), rod.solve(**options)
    assert ours.success and np.allclose(ours.x, plain.x, atol=1e-5)
    assert (ours.active_mask == -1).sum() > 5 and ours.ncalls < plain.ncalls


@pytest.mark.parametrize("kind", ["hess", "hessp"])
def test_the_hessian_is_that_of_the_runs_variables(kind):
    rod, events = Rod(8), Events()
    rod.x0 += 0.5
    rod.solve(
        kind,
        approximator="sparse_secants",
        fixed=[3],
        log_scale=[0, 4],
        listeners=[events],
        max_iter=1,
    )
    x, logs = rod.x0, np.isin(np.arange(8), [0, 4])
    rates, free = np.where(logs, x, 1), np.arange(8) != 3
    whole = rates[:, None] * rod.hess(x).toarray() * rates + np.diag(logs * rates * rod.fun(x)[1])
    assert np.allclose(events.steps[0].model.tensor.dense(), whole[np.ix_(free, free)])


def test_the_papers_blocks_cost_the_colours_in_place_of_n():
    events = Events()
    result = Rod(200).solve("hess_sparsity", method="paper", tol=1e-4, listeners=[events])
    assert result.success and not result.nuncertified
    assert {block.length for block, _ in events.blocks} == {3}
    assert result.calls_by_purpose["probe"] <= 2 * result.nblocks + 8


def test_the_safeguard_has_a_true_hessian_where_a_dense_one_would_not_fit():
    rod, events = Rod(5000), Events()
    result = rod.solve("hess_sparsity", approximator="zero", tol=1e-6, listeners=[events])
    step = next(step for step in events.steps if not step.block.free)
    vector = np.cos(np.arange(5000.0))
    assert result.success and not result.nuncertified
    expected = rod.hess(step.origin.x) @ vector
    assert np.allclose(step.model.tensor.contract(vector, 1), expected, atol=1e-5 / rod.h)


@pytest.mark.parametrize("decades", [1, 3])
@pytest.mark.parametrize("member", [line("plastic", 3000), surface(20)], ids=["line", "surface"])
def test_variables_in_many_units_cost_few_more_calls(member, decades):
    fun, x0, pattern = member
    units = 10 ** np.random.default_rng(0).uniform(-decades, decades, x0.size)

    def in_units(x):
        value, gradient = fun(x / units)
        return value, gradient / units

    plain = lt.minimize(fun, x0, jac=True, hess_sparsity=pattern)
    budget = 3 * plain.ncalls
    ours = lt.minimize(in_units, x0 * units, jac=True, hess_sparsity=pattern, max_calls=budget)
    assert ours.success and ours.fun == pytest.approx(plain.fun, rel=1e-8)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("highest", [np.inf, 0.9])
def test_from_values_a_true_pattern_is_kept_and_pays(highest):
    fun, x0, pattern = line("bratu", 200)

    def value(x):
        assert (x <= highest).all()
        return fun(x)[0]

    start, bounds = np.minimum(x0, highest), [(None, highest)]
    ours = lt.minimize(value, start, hess_sparsity=pattern, bounds=bounds)
    sloped = lt.minimize(fun, start, jac=True, hess_sparsity=pattern, bounds=bounds)
    assert ours.success and ours.fun == pytest.approx(sloped.fun, rel=1e-8)
    assert not lt.minimize(value, start, bounds=bounds, max_calls=2 * ours.ncalls).success


@pytest.mark.parametrize("oracle_order", [0, 1])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_probe_that_leaves_the_domain_is_turned(oracle_order, side):
    rod, events = Rod(20), Events()

    def fun(x):
        return rod.fun(x) if side * x[6] <= 0 else (np.nan, x * np.nan)

    options = {"oracle_order": oracle_order, "max_iter": 1, "listeners": [events]}
    lt.minimize(
        fun, rod.x0, jac=True, hess_sparsity=rod.pattern, method="paper", tol=1e-4, **options
    )
    found = events.steps[0].model.tensor.dense()
    assert np.allclose(found, rod.hess(rod.x0).toarray(), atol=1e-3 / rod.h)


def test_a_variable_that_touches_all_others_needs_few_colours():
    band = sparse.diags_array([1.0] * 5, offsets=range(-2, 3), shape=(200, 200)).tolil()
    band[100, :] = band[:, 100] = 1
    shuffled = np.random.default_rng(0).permutation(200)
    assert Substitution(sparse.csr_array(band)[shuffled][:, shuffled]).colours.max() + 1 <= 5


def test_a_pattern_that_misses_entries_is_given_up_with_a_warning():
    rod = Rod(100)
    with pytest.warns(OptimizeWarning, match="hess_sparsity misses entries"):
        wrong = rod.solve(hess_sparsity=sparse.eye_array(100))
    plain = rod.solve()
    assert wrong.success and wrong.fun == pytest.approx(plain.fun, rel=1e-9)
    assert wrong.ncalls < 1.2 * plain.ncalls


@pytest.mark.filterwarnings("ignore:hess_sparsity misses")
@pytest.mark.parametrize("width", [0, 1])
def test_a_saddle_is_no_success_even_if_the_pattern_hides_it(width):
    def fun(x):
        value = x @ x / 2 + (x**4).sum() + 3 * x[0] * x[1]
        return value, x + 4 * x**3 + np.pad(3 * x[1::-1], (0, x.size - 2))

    result = lt.minimize(fun, np.r_[0, 0, np.ones(58)], jac=True, hess_sparsity=band(60, width))
    assert result.success and result.fun == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("kind", "n"), [("hess_sparsity", 5000), ("hess", 5000), ("hessp", 50), ("hessp", 200)]
)
def test_a_saddle_that_only_a_smooth_direction_leaves_is_no_success(kind, n):
    class Wells(Rod):
        """∫ u′²/2 + 3·(u² − 1)², where u = 0 is just unstable."""

        def fun(self, x):
            slopes = np.diff(x, prepend=0, append=0) / self.h
            value = self.h * (slopes @ slopes / 2 + 3 * ((x * x - 1) ** 2).sum())
            return value, 12 * self.h * x * (x * x - 1) - np.diff(slopes)

        def hess(self, x):
            return super().hess(0 * x) + sparse.diags_array(self.h * (36 * x * x - 15))

    result = Wells(n).solve(kind)
    assert result.success and result.fun < 2.95


def test_one_triangle_of_a_sparse_hessian_will_do():
    rod = Rod(50)
    assert np.array_equal(rod.solve(hess=lambda x: sparse.triu(rod.hess(x))).x, rod.solve("hess").x)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"hess_sparsity": np.eye(3)}, r"must have shape \(5, 5\), but has \(3, 3\)"),
        ({"hess_sparsity": np.ones(5)}, "must have shape"),
        ({"hess_sparsity": [["a"] * 5] * 5}, "must be a matrix"),
        ({"hess_sparsity": np.eye(5), "order": 3}, "order=2"),
        ({"hess_sparsity": np.eye(5), "hess": rosen_hess}, "give one"),
        ({"approximator": "sparse_fd"}, "needs hess_sparsity"),
        ({"hessp": 3}, "hessp"),
    ],
)
def test_what_does_not_fit_is_refused_before_a_call(options, words):
    with pytest.raises(lt.UsageError, match=words):
        lt.minimize(pytest.fail, np.zeros(5), jac=True, **options)


def test_a_product_of_the_wrong_size_is_named():
    with pytest.raises(lt.UsageError, match=r"hessp.*shape"):
        Rod(5).solve(hessp=lambda x, v: v[1:])


def test_a_sparse_hessian_is_journalled_and_replayed(tmp_path):
    rod, path = Rod(50), tmp_path / "run.journal"
    first = rod.solve("hess", journal=path)
    again = rod.solve(hess=lambda x: pytest.fail("asked again"), journal=path)
    assert again.nreplayed == again.ncalls == first.ncalls and np.array_equal(again.x, first.x)
    assert (lt.read_journal(path)[0]["hess"] != rod.hess(rod.x0)).nnz == 0


@pytest.mark.parametrize("options", [{"order": 3}, {"method": "trust-exact"}, {"method": "paper"}])
def test_a_method_that_needs_it_dense_gets_it_so(options):
    options = options | {"jac": rosen_der, "max_calls": 30}
    dense = lt.minimize(rosen, np.zeros(14), hess=rosen_hess, **options)
    other = lt.minimize(
        rosen, np.zeros(14), hess=lambda x: sparse.coo_matrix(rosen_hess(x)), **options
    )
    assert np.array_equal(dense.x, other.x)


def test_listeners_hear_of_a_run_whose_first_hessian_fails():
    events = Events()
    with pytest.raises(ZeroDivisionError):
        Rod(20).solve(hess=lambda x: 1 / 0, listeners=[events])
    assert events.result.status == lt.Status.FAILED


def test_scipy_hands_on_hessp():
    given = {"jac": rosen_der, "hessp": rosen_hess_prod, "method": lt.scipy_method}
    result = optimize.minimize(rosen, np.zeros(10), **given)
    assert result.success and result.nhev > result.nit
    with pytest.warns(RuntimeWarning, match="does not use hessp"):
        assert optimize.minimize(rosen, np.zeros(10), **given, options={"order": 2}).success


@pytest.mark.filterwarnings("ignore:hess_sparsity misses")
def test_a_shallow_valley_is_followed_even_if_the_pattern_hides_it():
    random = np.random.default_rng(2)
    axes = np.linalg.qr(random.standard_normal((12, 12)))[0]
    matrix = axes * np.r_[1e-8, 1e-4, np.linspace(1, 2, 10)] @ axes.T
    result = lt.minimize(
        lambda x: (1 + x @ matrix @ x, 2 * matrix @ x),
        np.ones(12),
        jac=True,
        hess_sparsity=band(12, 0),
    )
    assert result.success and result.fun < 1 + 1e-11


def test_a_variable_with_next_to_no_curvature_is_not_probed_far_away():
    weights, seen = np.r_[1e-40, np.ones(19)], []

    def fun(x):
        seen.append(np.abs(x).max())
        return weights @ (x - 1) ** 2, 2 * weights * (x - 1)

    assert lt.minimize(fun, np.zeros(20), jac=True, hess_sparsity=band(20, 0)).success
    assert max(seen) < 10


def test_a_pattern_is_not_blamed_for_the_rounding_of_a_constant_gradient(recwarn):
    def fun(x):
        return np.sqrt(1 + x * x).sum(), x / np.sqrt(1 + x * x)

    lt.minimize(fun, np.linspace(1e4, 2e4, 20), jac=True, hess_sparsity=band(20, 0), max_calls=30)
    assert not recwarn


def test_entries_that_vanish_at_the_start_are_missed_later():
    with pytest.warns(OptimizeWarning, match="hess_sparsity misses entries"):
        lt.minimize(rosen, np.zeros(20), jac=rosen_der, hess_sparsity=band(20, 0), max_calls=60)
