import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import rosen, rosen_der
from support import Events

import lazytaylor as lt
from lazytaylor_plugins.approximators import pairs as pairs_module
from lazytaylor_plugins.approximators.compact import CompactTensor
from lazytaylor_plugins.approximators.pairs import Pairs

N, KEPT, IDENTITY = 15, 6, 0.7


@pytest.fixture
def history(monkeypatch):
    """Tensors after each of many pairs, on several pages, beside dense BFGS matrices."""
    monkeypatch.setattr(pairs_module, "_PAGE_BYTES", 0)
    random = np.random.default_rng(0)
    pairs, seen, made = Pairs.none(KEPT, np.ones(N)), [], []
    for count in range(17):
        s = random.standard_normal(N)
        y = s * random.uniform(1, 9, N)
        seen.append(np.array([s, y]) / np.sqrt(s @ y))
        pairs = pairs.with_pair(seen[-1])
        if count == 9:
            pairs = pairs.rescaled(random.uniform(0.5, 2, N))
        if count in (5, 13):  # within a page, and beyond one
            pairs, seen = pairs.without_oldest(count // 3), seen[count // 3 - KEPT :]
        matrix = IDENTITY * np.eye(N)
        for s, y in seen[-KEPT:]:
            s, y = s / pairs.scale, y * pairs.scale
            matrix += np.outer(y, y) - np.outer(matrix @ s, matrix @ s) / (s @ matrix @ s)
        tensor, free = CompactTensor(pairs, IDENTITY), random.random(N) < 0.9
        made.append((tensor, matrix, free, tensor.on_face(free)))
    return made


def test_the_compact_form_is_bfgs_and_no_later_pair_changes_it(history):
    vector = np.cos(np.arange(N))
    for tensor, matrix, _, _ in history:
        assert np.allclose(tensor.dense(), matrix)
        assert np.allclose(tensor.contract(vector, 1), matrix @ vector)
        values, vectors, rest = tensor.spectrum
        assert np.allclose(vectors * (values - rest) @ vectors.T + rest * np.eye(N), matrix)


@pytest.mark.parametrize("shift", [None, 0.3])
def test_its_inverse_is_exact_also_on_a_face(history, shift):
    vector = np.cos(np.arange(N))
    for whole, matrix, some, face in history:
        for tensor, free in ((whole, np.ones(N, bool)), (face, some)):
            direction, image = tensor.precondition(vector, shift)
            block = matrix[np.ix_(free, free)]
            assert not direction[~free].any()
            assert np.allclose(block @ direction[free], image[free])
            assert np.allclose(image[free] + (shift or 0) * direction[free], vector[free])


def test_a_huge_entry_that_leaves_the_face_takes_no_digits_with_it():
    pair, free = np.array([[1.0, 1, 1, 1], [1e9, 1, 2, 3]]), np.arange(4) > 0
    gram = Pairs.none(KEPT, np.ones(4)).with_pair(pair).gram_on(free)
    assert np.allclose(gram[:, 0, :, 0], pair[:, free] @ pair[:, free].T)


def quadratic(n):
    turn = np.linalg.qr(np.random.default_rng(n).standard_normal((n, n)))[0]
    matrix = turn * np.geomspace(1, 1e4, n) @ turn.T
    return lambda x: (x @ matrix @ x / 2, matrix @ x)


@pytest.mark.parametrize("n", [11, 12, 13, 14, 40])
def test_a_quadratic_takes_about_n_calls_on_both_sides_of_the_switch(n):
    result = lt.minimize(quadratic(n), np.ones(n), jac=True, tol=1e-5)
    assert result.success and result.ncalls <= 1.5 * n + 5


@pytest.mark.parametrize(("n", "ratio"), [(60, 1.04), (100, 1.0)])
def test_it_is_level_with_l_bfgs_b_of_a_hundred_pairs_and_ahead_with_more_variables(n, ratio):
    def calls(method):
        """Rounding moves one run's calls by 3%, so this adds up runs that differ by rounding."""
        starts = np.outer(1 + 1e-13 * np.arange(6), np.resize([-1.2, 1.0], n))
        results = [lt.minimize(rosen, x0, jac=rosen_der, tol=1e-5, method=method) for x0 in starts]
        assert all(result.success for result in results)
        return sum(result.ncalls for result in results)

    assert calls("fast") < ratio * calls(lt.component("method", "l-bfgs-b", pairs=100))


def test_pairs_are_forgotten_only_where_the_hessian_changes():
    def forgets(fun, **options):
        events = Events()
        lt.minimize(fun, np.full(40, 3.0), jac=True, tol=1e-4, listeners=[events], **options)
        return min(np.diff([len(step.model.tensor._pairs) for step in events.steps])) < 0

    def bending(x):
        return rosen(x), rosen_der(x)

    assert forgets(bending) and not forgets(quadratic(40))
    assert not forgets(bending, approximator={"forget": False})


def test_within_bounds_it_ends_where_l_bfgs_b_does():
    fun, x0, bounds = quadratic(80), np.ones(80), [(0.1 * np.sin(i), 2) for i in range(80)]
    ours = lt.minimize(fun, x0, jac=True, bounds=bounds)
    theirs = optimize.minimize(fun, x0, jac=True, bounds=bounds, options={"ftol": 0, "gtol": 0})
    assert ours.success and ours.fun == pytest.approx(theirs.fun, rel=1e-9)
    assert 10 < np.count_nonzero(ours.active_mask) < 70


@pytest.mark.parametrize(
    "flag",
    [
        "hermite",
        "rescale_identity",
        "absolute",
        "use_rejected",
        "scale_variables",
        "diagonal",
        "block",
    ],
)
def test_each_option_of_sr1_still_means_something_at_this_size(flag):
    x0 = 0.04 * np.cos(np.arange(20.0))  # where it bends down

    def wells(x):
        return rosen(x) / 100 + ((x * x - 1) ** 2).sum(), rosen_der(x) / 100 + 4 * x * (x * x - 1)

    on, off = (
        lt.minimize(wells, x0, jac=True, tol=1e-5, approximator={flag: value})
        for value in (True, False)
    )
    assert on.success and off.success and on.x.tobytes() != off.x.tobytes()


@pytest.mark.parametrize("solver", ["cubic", "newton"])
def test_other_solvers_take_its_tensor(solver):
    events = Events()
    options = {"jac": True, "tol": 1e-5, "solver": solver, "listeners": [events]}
    assert lt.minimize(quadratic(20), np.ones(20), **options).success
    assert isinstance(events.steps[-1].model.tensor, CompactTensor)
