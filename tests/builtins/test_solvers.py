from itertools import permutations
from math import factorial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from support import DECAY, Events, oracle

import lazytaylor as lt
from lazytaylor._core import tensors
from lazytaylor_plugins.solvers.sqp import _least_squares

SEEDS = range(40)


def random_model(p, seed, spread=3):
    random = np.random.default_rng(seed)
    n = random.integers(1, 6)
    sizes = 10 ** random.uniform(-spread, spread, p + 1)
    parts = [lt.DenseTensor(sizes[i] * random.standard_normal((n,) * i)) for i in range(1, p + 1)]
    return lt.Model([part.dense() for part in parts[:-1]], parts[-1], sizes[0])


def solve(name, model, **options):
    return lt.component("solver", name, **options).solve(model)


def meets_conditions(model, step):
    allowed = model.sigma / (2 * factorial(model.order)) * np.linalg.norm(step) ** model.order
    rounding = 1e-12 * np.linalg.norm(model.slope)
    return model.value(step) <= 0 and np.linalg.norm(model.gradient(step)) <= allowed + rounding


@pytest.mark.parametrize("p", [1, 2, 3, 4])
def test_the_model_is_the_papers(p):
    model = random_model(p, seed=0, spread=0)
    step = np.random.default_rng(1).standard_normal(model.tensor.n)
    expected = model.sigma * np.linalg.norm(step) ** (p + 1) / factorial(p + 1)
    for i, term in enumerate([*model.derivatives, model.tensor.dense()], 1):
        assert all(np.allclose(term, term.transpose(axes)) for axes in permutations(range(i)))
        for _ in range(i):
            term = term @ step
        expected += term / factorial(i)
    assert model.value(step) == pytest.approx(expected)
    np.testing.assert_allclose(model.gradient(step), approx_fprime(step, model.value), atol=1e-5)
    np.testing.assert_allclose(model.hessian(step), approx_fprime(step, model.gradient), atol=1e-5)


@pytest.mark.parametrize(
    ("share", "certified"), [(0.66, False), (0.67, True), (1.99, True), (2.01, False)]
)
def test_the_conditions_have_the_papers_constants(share, certified):
    # At p = 1, s = −t·g/σ has |t − 1| ≤ t/2 for t in [2/3, 2].
    model = lt.Model([], lt.DenseTensor([3.0, 4.0]), 7.0)
    assert model.propose(-share * model.slope / 7).certified == certified


@pytest.mark.parametrize(
    ("name", "p"), [("closed_form", 1), ("cubic", 2), *(("newton", p) for p in (1, 2, 3, 4))]
)
def test_the_structured_solvers_meet_the_conditions(name, p):
    for seed in SEEDS:
        model = random_model(p, seed)
        proposal = solve(name, model)
        assert proposal.certified and meets_conditions(model, proposal.step), seed


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("scipy", {"method": "CG"}),
        ("scipy", {}),
        ("chebyshev", {}),
        ("newton", {"max_iterations": 1}),
    ],
)
def test_the_others_say_when_they_could_not(name, options):
    models = [random_model(3, seed) for seed in SEEDS]
    proposals = [solve(name, model, **options) for model in models]
    for model, proposal in zip(models, proposals, strict=True):
        assert proposal.certified == meets_conditions(model, proposal.step)
    assert any(proposal.certified for proposal in proposals)


@pytest.mark.parametrize("slope", [1.0, 1e-8, 1e-17, 0.0, None])
def test_the_cubic_step_is_the_global_minimizer_also_in_the_hard_case(slope):
    for seed in SEEDS:
        random = np.random.default_rng(seed)
        values = np.sort(random.standard_normal(4)) - 1.5
        values[1] = values[seed % 2]
        basis = np.linalg.qr(random.standard_normal((4, 4)))[0] if seed % 3 else np.eye(4)
        slopes = np.zeros(4) if slope is None else np.array([slope, slope, 0.01, 0.01])
        gradient, hessian, sigma = basis @ slopes, basis * values @ basis.T, random.uniform(0.1, 9)
        step = solve("cubic", lt.Model([gradient], lt.DenseTensor(hessian), sigma)).step
        # Nesterov and Polyak's characterization of the global minimizer.
        shift = sigma * np.linalg.norm(step) / 2
        np.testing.assert_allclose(hessian @ step + shift * step, -gradient, atol=1e-8)
        assert values[0] + shift >= -1e-9


def test_a_low_rank_tensor_gives_the_dense_ones_step():
    for seed in SEEDS:
        random = np.random.default_rng(seed)
        vectors = np.linalg.qr(random.standard_normal((9, 3)))[0]
        low_rank = lt.SpectralTensor(lt.Spectrum(random.standard_normal(3), vectors, 0.7))
        gradient = random.standard_normal(9)
        tensors = (low_rank, lt.DenseTensor(low_rank.dense()))
        steps = [solve("cubic", lt.Model([gradient], tensor, 2.0)).step for tensor in tensors]
        np.testing.assert_allclose(*steps, atol=1e-9)


@pytest.fixture
def factorizations(monkeypatch):
    found = []
    for module, name in ((np.linalg, "eigh"), (tensors, "dsyevd")):
        original = getattr(module, name)
        monkeypatch.setattr(module, name, lambda a, eigh=original: found.append(a) or eigh(a))
    return found


def test_a_block_has_one_factorization(factorizations):
    result = lt.minimize(oracle("rosenbrock", n=6), method="paper", order=2)
    assert len(factorizations) == result.nblocks < result.nit / 2


def test_a_gauss_newton_model_is_factorized_once_for_the_radius_and_the_step(factorizations):
    events, options = Events(), {"method": "fast_squares", "approximator": {"pairs": 0}}
    options |= {"adapter": "radius", "tol": 1e-6, "listeners": [events]}
    assert lt.least_squares(DECAY.residuals, DECAY.start, DECAY.jacobian, **options).success
    assert len(factorizations) == len({id(step.model.tensor) for step in events.steps}) > 3


def test_from_hessians_a_parabola_is_known_after_one_step():
    curvatures = np.geomspace(1, 1e4, 6)
    result = lt.minimize(
        lambda x: x @ (curvatures * x) / 2,
        np.full(6, 30.0),
        jac=lambda x: curvatures * x,
        hess=lambda x: np.diag(curvatures),
        tol=1e-4,
    )
    assert result.success and result.ncalls <= 4


def test_from_hessians_negative_curvature_leaves_a_ridge():
    result = lt.minimize(
        lambda x: x[0] ** 2 + np.cos(x[1]),
        [1, 0],
        jac=lambda x: np.array([2 * x[0], -np.sin(x[1])]),
        hess=lambda x: np.diag([2, -np.cos(x[1])]),
        tol=1e-6,
    )
    assert result.success and result.fun == pytest.approx(-1)


@pytest.mark.parametrize("angle", [0.3, 1.1, 2.0])
def test_from_hessians_a_ridge_is_left_though_the_gradient_across_it_is_rounding(angle):
    axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])

    def fun(x):
        a, b = axes @ x
        return np.cosh(a) + (b * b - 1) ** 2, [np.sinh(a), 4 * b * (b * b - 1)] @ axes

    def hess(x):
        a, b = axes @ x
        return axes.T * [np.cosh(a), 12 * b * b - 4] @ axes

    assert lt.minimize(fun, 2 * axes[0], jac=True, hess=hess, tol=1e-6).fun == pytest.approx(1)


def test_multipliers_are_found_for_large_rows_that_repeat():
    """Their Gram matrix is singular to the last digit, in spite of its regularization."""
    tensor = SimpleNamespace(n=2, constraints=SimpleNamespace(is_equality=np.ones(2, bool)))
    rows, gradient = np.array([[1e9, 0], [1e9, 0], [1, 0], [0, 1]]), np.array([4e9, 0])
    multipliers = _least_squares(tensor, rows, gradient, np.array([1.0, 1, 0, 0]))
    assert multipliers @ rows == pytest.approx(gradient)
