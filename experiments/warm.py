"""Warm starts beside restarts from the same point: `python -m lazytaylor_experiments.warm`.

`minimize` gets the χ² of a curve, and no derivatives. After a first run, each measurement moves by
a share of its standard deviation. Both runs go to their own stop.
"""

from collections.abc import Sequence
from statistics import geometric_mean

import numpy as np

import lazytaylor
from lazytaylor import Array

from .everyday import CURVES, OTHER_CURVES, curve

_NOISE, _SEEDS, _SHARES = 0.05, 5, (0.03, 0.3, 3.0)


def _ratio(name: str, seed: int, share: float) -> tuple[float, bool]:
    """Return the ratio of the calls, and whether the warm start succeeds at the same minimum."""
    model, (x, y, start) = curve(name, seed, noise=_NOISE)

    def chi2(p: Array, y: Array) -> float:
        return float(np.sum((model(x, *p) - y) ** 2)) / _NOISE**2

    first = lazytaylor.minimize(chi2, start, (y,))
    moved = y + share * _NOISE * np.random.default_rng([seed, 1]).standard_normal(y.size)
    cold = lazytaylor.minimize(chi2, first.x, (moved,))
    warm = lazytaylor.minimize(chi2, args=(moved,), warm_start=first)
    return warm.ncalls / cold.ncalls, warm.success and warm.fun <= (1 + 1e-9) * cold.fun


def compare(title: str, names: Sequence[str], share: float, seeds: int = _SEEDS) -> None:
    found = [_ratio(name, seed, share) for name in names for seed in range(seeds)]
    ratios, are_right = zip(*found, strict=True)
    print(
        f"{title}, data moved by {share:g} σ: {geometric_mean(ratios):.2f} of a restart's calls, "
        f"at worst {max(ratios):.2f}; {sum(are_right)} of {len(found)} succeed at its minimum"
    )


def main() -> None:
    sets = {"tuned half": list(CURVES)[::2], "held out": [*list(CURVES)[1::2], *OTHER_CURVES]}
    with np.errstate(all="ignore"):
        for title, names in sets.items():
            for share in _SHARES:
                compare(title, names, share)


if __name__ == "__main__":
    main()
