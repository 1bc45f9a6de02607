"""Objectives of hundreds of variables and more, each with its gradient and its start."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, sparse, special
from scipy.spatial.distance import pdist, squareform

from lazytaylor import Array


class Member(NamedTuple):
    fun: Callable[[Array], tuple[float, Array]]
    x0: Array
    pattern: Any = None  # of the Hessian


def _pairwise(points: Array, potential: Callable[[Array], tuple[Array, Array]]) -> Any:
    """A sum over all pairs of a function of their distance, which also gives its derivative."""
    distances = pdist(points)
    energies, derivatives = potential(distances)
    weights = squareform(derivatives / distances)
    return energies.sum(), weights.sum(axis=1)[:, None] * points - weights @ points


def cluster(seed: int) -> Member:
    """38 Lennard-Jones atoms that start at random in a ball, none within 0.9 of another."""
    random, radius, atoms = np.random.default_rng(seed), 0.654 * 38 ** (1 / 3), np.empty((0, 3))
    while len(atoms) < 38:
        new = random.uniform(-radius, radius, 3)
        if np.linalg.norm(new) < radius and (np.linalg.norm(atoms - new, axis=1) > 0.9).all():
            atoms = np.vstack([atoms, new])

    def fun(x: Array) -> tuple[float, Array]:
        energy, gradient = _pairwise(
            x.reshape(-1, 3), lambda r: (4 * (r**-12 - r**-6), 24 * r**-7 - 48 * r**-13)
        )
        return energy, gradient.ravel()

    return Member(fun, atoms.ravel())


def surface(side: int) -> Member:
    """The area over a square grid, whose rim is held at sin 3a · cos 4b + a·b."""
    a, b = np.meshgrid(*[np.linspace(0, 1, side + 2)] * 2, indexing="ij")
    inner = np.pad(np.ones((side, side), bool), 1).ravel()
    rim = np.where(inner, 0.0, (np.sin(3 * a) * np.cos(4 * b) + a * b).ravel())
    first, second = (sparse.eye_array(side + 1, side + 2, k=k) for k in (0, 1))
    rise = (second - first) * (side + 1)
    whole = [sparse.kron(rise, first, "csr"), sparse.kron(first, rise, "csr")]
    down, across = (matrix[:, inner] for matrix in whole)
    offsets, cells = [matrix @ rim for matrix in whole], abs(down) + abs(across)

    def fun(x: Array) -> tuple[float, Array]:
        p, q = down @ x + offsets[0], across @ x + offsets[1]
        areas = np.sqrt(1 + p**2 + q**2)
        return areas.sum(), (p / areas) @ down + (q / areas) @ across

    return Member(fun, np.zeros(side**2), cells.T @ cells != 0)


def deblur(n: int) -> Member:
    """20 random steps, seen through a Gaussian and noise; with a smoothed total variation."""
    random = np.random.default_rng(n)

    def smear(signal: Array) -> Array:
        return np.asarray(ndimage.gaussian_filter1d(signal, sigma=4, mode="wrap"))

    data = smear(random.standard_normal(20).repeat(n // 20))
    data += random.standard_normal(n) / 50

    def fun(x: Array) -> tuple[float, Array]:
        error, rises = smear(x) - data, np.diff(x, append=x[0])
        variation = np.hypot(rises, np.sqrt(1e-3))
        signs = rises / variation
        value = error @ error / 2 + variation.sum() / 50
        return value, smear(error) - np.diff(signs, prepend=signs[-1]) / 50

    return Member(fun, np.zeros(n))


def digits(penalty: float, standardized: bool) -> Member:
    """Softmax regression on the first 600 of the digits that scikit-learn ships."""
    from sklearn.datasets import load_digits

    pixels, labels = load_digits(return_X_y=True)
    centred = (pixels - pixels.mean(axis=0)) / (pixels.std(axis=0) + 1e-9)
    features = np.column_stack([centred if standardized else pixels / 16, np.ones(len(pixels))])
    features, truth = features[:600], labels[:600, None] == np.arange(10)

    def fun(x: Array) -> tuple[float, Array]:
        logs = special.log_softmax(features @ x.reshape(65, 10), axis=1)
        gradient = features.T @ (np.exp(logs) - truth) / 600
        return penalty * (x @ x) / 2 - logs[truth].mean(), penalty * x + gradient.ravel()

    return Member(fun, np.zeros(650))


def thomson(charges: int) -> Member:
    """Equal charges on a sphere, each given by a vector of any length."""

    def fun(x: Array) -> tuple[float, Array]:
        lengths = np.linalg.norm(x.reshape(-1, 3), axis=1, keepdims=True)
        places = x.reshape(-1, 3) / lengths
        energy, pulls = _pairwise(places, lambda r: (1 / r, -(r**-2)))
        pulls -= (pulls * places).sum(axis=1, keepdims=True) * places
        return energy, (pulls / lengths).ravel()

    return Member(fun, np.random.default_rng(charges).standard_normal(3 * charges))


def sammon(points: int) -> Member:
    """Sammon's map to the plane of a cloud in five dimensions."""
    random = np.random.default_rng(points)
    wanted = pdist(random.standard_normal((points, 5)) * [3, 2, 1, 0.5, 0.5])

    def fun(x: Array) -> tuple[float, Array]:
        stress, gradient = _pairwise(
            x.reshape(-1, 2), lambda r: ((r - wanted) ** 2 / wanted, 2 * (r - wanted) / wanted)
        )
        return stress, gradient.ravel()

    return Member(fun, random.standard_normal(2 * points))


def phases(n: int) -> Member:
    """A vector from 5n squared projections."""
    random = np.random.default_rng(n)
    rows = random.standard_normal((5 * n, n))
    seen = (rows @ random.standard_normal(n)) ** 2 / n

    def fun(x: Array) -> tuple[float, Array]:
        errors = (projections := rows @ x) ** 2 - seen
        return float(errors @ errors) / (20 * n), (errors * projections) @ rows / (5 * n)

    return Member(fun, random.standard_normal(n) / np.sqrt(n))


def counts(n: int) -> Member:
    """Poisson regression on smooth, overlapping bumps, with a small ridge."""
    random, places = np.random.default_rng(n), np.linspace(0, 1, 4 * n)
    bumps = np.exp(-(((places[:, None] - places[::4]) * n / 3) ** 2) / 2) / 7
    seen = random.poisson(np.exp(2 + 2 * np.sin(9 * places)))

    def fun(x: Array) -> tuple[float, Array]:
        rates = np.exp(logs := bumps @ x)
        return rates.sum() - seen @ logs + x @ x / 20, (rates - seen) @ bumps + x / 10

    return Member(fun, np.zeros(n))


def pendulum(steps: int) -> Member:
    """The torques that swing a pendulum up, by single shooting."""
    dt = 6 / steps

    def fun(x: Array) -> tuple[float, Array]:
        angles, speed, gradient = np.zeros(steps + 1), 0.0, dt * x
        for i, torque in enumerate(x):
            speed += dt * (torque - np.sin(angles[i]))
            angles[i + 1] = angles[i] + dt * speed
        misses = angles - np.pi
        value = dt * (x @ x + misses @ misses) / 2 + 5 * (misses[-1] ** 2 + speed**2)
        by_angle, by_speed = (10 + dt) * misses[-1], 10 * speed
        for i in reversed(range(steps)):
            by_speed += dt * by_angle
            gradient[i] += dt * by_speed
            by_angle += dt * (misses[i] - np.cos(angles[i]) * by_speed)
        return value, gradient

    return Member(fun, np.zeros(steps))


# For u(0) = 0 and u(1) = 1, the integrand and its derivatives by u and by u′.
_INTEGRANDS: dict[str, Callable[[Array, Array, Array], tuple[Array, Array, Array]]] = {
    "bratu": lambda t, u, p: (p**2 / 2 + 3 * np.exp(u), 3 * np.exp(u), p),
    "front": lambda t, u, p: (p**2 / 200 + (u**2 - 1) ** 2 / 4, u**3 - u, p / 100),
    "plastic": lambda t, u, p: (
        p**4 / 4 + p**2 / 20 - 20 * np.sin(7 * t) * u,
        -20 * np.sin(7 * t),
        p**3 + p / 10,
    ),
    "cable": lambda t, u, p: (
        (2 + u) * np.hypot(1, p),
        np.hypot(1, p),
        (2 + u) * p / np.hypot(1, p),
    ),
}


def line(name: str, n: int) -> Member:
    """A variational problem on [0, 1], by the midpoint rule."""
    h = 1 / (n + 1)
    middles = (np.arange(n + 1) + 0.5) * h

    def fun(x: Array) -> tuple[float, Array]:
        u = np.concatenate([[0], x, [1]])
        values, by_u, by_slope = _INTEGRANDS[name](middles, (u[1:] + u[:-1]) / 2, np.diff(u) / h)
        return h * values.sum(), h * (by_u[1:] + by_u[:-1]) / 2 - np.diff(by_slope)

    return Member(fun, np.linspace(h, 1 - h, n), sparse.eye_array(n, k=1))


def beam(n: int) -> Member:
    """A clamped beam under a load, on a bed that stiffens."""
    h = 1 / (n + 1)
    second_difference = (
        sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, -1, -2], shape=(n + 2, n)) / h**2
    )
    load = 40 * np.cos(4 * h * np.arange(1, n + 1))

    def fun(x: Array) -> tuple[float, Array]:
        curvatures = second_difference @ x
        value = curvatures @ curvatures / 200 + (np.cosh(2 * x) - load * x).sum()
        return h * value, h * (curvatures @ second_difference / 100 + 2 * np.sinh(2 * x) - load)

    return Member(fun, np.zeros(n), second_difference.T @ second_difference != 0)


def track(n: int) -> Member:
    """The likeliest path of a particle in two wells, seen at every tenth step with outliers."""
    random, dt = np.random.default_rng(n), 20 / n
    seen = np.sign(np.sin(np.arange(n)[::10] * dt / 2 + 1)) + random.standard_t(3, n // 10) / 5

    def fun(x: Array) -> tuple[float, Array]:
        kicks, errors = np.diff(x) / dt - x[:-1] + x[:-1] ** 3, x[::10] - seen
        gradient = -np.diff(kicks, prepend=0, append=0)
        gradient[:-1] += dt * kicks * (3 * x[:-1] ** 2 - 1)
        gradient[::10] += errors / np.hypot(errors, 0.3)
        return dt * (kicks @ kicks) / 2 + np.hypot(errors, 0.3).sum(), gradient

    return Member(fun, np.zeros(n), sparse.eye_array(n, k=1))


def net(rows: int, columns: int) -> Member:
    """Weights joined by springs, which sag between two walls. One row is a chain."""
    grid = np.mgrid[: columns + 2, :rows].reshape(2, -1).T.astype(float)
    along, up = (sparse.csr_array(np.diff(np.eye(size), axis=0)) for size in (columns + 2, rows))
    links = sparse.vstack(
        [sparse.kron(along, sparse.eye_array(rows)), sparse.kron(np.eye(columns + 2)[1:-1], up)]
    ).tocsr()
    links.eliminate_zeros()
    moving, at_rest, weight = links[:, rows:-rows], links @ grid, np.array([0, 0.3 / columns])

    def fun(x: Array) -> tuple[float, Array]:
        springs = at_rest + moving @ (moves := x.reshape(-1, 2))
        stretch = (lengths := np.linalg.norm(springs, axis=1)) - 0.95
        gradient = moving.T @ (springs * (stretch / lengths)[:, None]) + weight
        return stretch @ stretch / 2 + (moves @ weight).sum(), gradient.ravel()

    pattern = sparse.kron(moving.T @ moving, np.ones((2, 2))) != 0
    return Member(fun, np.zeros(2 * rows * columns), pattern)


def grains(side: int) -> Member:
    """Allen and Cahn's energy of two phases on a square, from a rough mixture."""
    rise = sparse.csr_array(np.diff(np.eye(side), axis=0)) * side / 20
    stiffness = sparse.kronsum(rise.T @ rise, rise.T @ rise, "csr")
    a, b = np.mgrid[:side, :side].reshape(2, -1) / side
    field = np.sin(7 * a) * np.cos(5 * b) / 2

    def fun(x: Array) -> tuple[float, Array]:
        forces = stiffness @ x
        return x @ (forces / 2 - field) + ((x**2 - 1) ** 2).sum() / 4, forces - field + x**3 - x

    return Member(fun, np.random.default_rng(side).uniform(-0.5, 0.5, side**2), stiffness != 0)


class Family(NamedTuple):
    make: Callable[..., Member]
    tol: float
    members: list[tuple[Any, ...]]


FAMILIES = {
    "cluster": Family(cluster, 1e-2, [(seed,) for seed in range(12)]),
    "surface": Family(surface, 1e-3, [(20,), (50,), (100,)]),
    "deblur": Family(deblur, 1e-4, [(400,), (4000,), (20_000,)]),
    "digits": Family(digits, 1e-5, [(1e-3, True), (1e-5, False)]),
    "thomson": Family(thomson, 1e-4, [(charges,) for charges in (50, 80, 110, 140, 170)]),
    "sammon": Family(sammon, 1e-3, [(points,) for points in (60, 120, 240, 480)]),
    "phases": Family(phases, 1e-6, [(n,) for n in (100, 200, 400, 800)]),
    "counts": Family(counts, 1e-4, [(n,) for n in (100, 300, 900)]),
    "pendulum": Family(pendulum, 1e-6, [(steps,) for steps in (100, 300, 900)]),
    "line": Family(line, 1e-6, [(name, n) for name in _INTEGRANDS for n in (100, 1000)]),
    "beam": Family(beam, 1e-5, [(n,) for n in (50, 100, 200)]),
    "track": Family(track, 1e-5, [(n,) for n in (200, 1000, 5000)]),
    "chain": Family(net, 1e-6, [(1, columns) for columns in (50, 200, 800)]),
    "net": Family(net, 1e-6, [(side, 2 * side) for side in (10, 20, 40)]),
    "grains": Family(grains, 1e-4, [(side,) for side in (30, 60, 120)]),
}
