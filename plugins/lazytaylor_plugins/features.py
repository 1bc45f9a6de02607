"""These features alter a test problem. z is a standard normal number, new for every entry."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from lazytaylor import Array, Feature, UsageError


def _require(holds: bool, name: str, value: float, wanted: str) -> None:
    if not holds:
        raise UsageError(f"features.{name} must be {wanted}, not {value!r}")


def _require_size(name: str, size: float) -> None:
    _require(0 <= size < math.inf, name, size, "a finite number of at least 0")


@dataclass
class PerturbedStart(Feature):
    """Multiply each entry of the start by 1 + size·z. An entry that is 0 becomes size·z."""

    size: float = 0.1

    def __post_init__(self) -> None:
        _require_size("perturbed_start", self.size)

    def move_start(self, x0: Array, random: Generator) -> Array:
        return x0 + self.size * random.standard_normal(x0.size) * np.where(x0 == 0, 1.0, x0)


@dataclass
class Rotation(Feature):
    """Rotate the variables that have no bounds, by a uniformly distributed orthogonal matrix."""

    def change_variables(self, is_bounded: NDArray[np.bool_], random: Generator) -> Array:
        free = np.flatnonzero(~is_bounded)
        if free.size < min(2, is_bounded.size):
            raise UsageError(
                "features.rotation needs two variables that have no bounds, and are neither fixed "
                "nor on a log scale"
            )
        q, r = np.linalg.qr(random.standard_normal((free.size, free.size)))
        matrix = np.eye(is_bounded.size)
        matrix[np.ix_(free, free)] = q * np.sign(np.diag(r))  # without the signs it is not uniform
        return matrix


@dataclass
class Units(Feature):
    """Give each variable a unit between 1/factor and factor, drawn uniformly on a log scale."""

    factor: float = 1e3

    def __post_init__(self) -> None:
        _require(1 <= self.factor < math.inf, "units", self.factor, "a finite factor of at least 1")

    def change_variables(self, is_bounded: NDArray[np.bool_], random: Generator) -> Array:
        return self.factor ** random.uniform(-1, 1, is_bounded.size)


@dataclass
class Noise(Feature):
    """Multiply f, or each residual, and each entry of the derivatives by 1 + size·z."""

    size: float = 1e-3

    def __post_init__(self) -> None:
        _require_size("noise", self.size)

    def alter(self, values: Array, order: int, random: Generator) -> Array:
        return values * (1 + self.size * random.standard_normal(values.shape))


@dataclass
class AbsoluteNoise(Feature):
    """Add size·z to f, or to each residual, and to each entry of the derivatives."""

    size: float = 1e-3

    def __post_init__(self) -> None:
        _require_size("absolute_noise", self.size)

    def alter(self, values: Array, order: int, random: Generator) -> Array:
        return values + self.size * random.standard_normal(values.shape)


@dataclass
class Digits(Feature):
    """Round every number to this many significant digits, as a program that prints it would."""

    count: int = 6

    def __post_init__(self) -> None:
        _require(1 <= self.count <= 17, "digits", self.count, "between 1 and 17")

    def alter(self, values: Array, order: int, random: Generator) -> Array:
        return np.strings.mod(f"%.{self.count - 1}e", values).astype(float)


@dataclass
class Failures(Feature):
    """Return NaN at this share of the points, but never at the start."""

    share: float = 0.05

    def __post_init__(self) -> None:
        _require(0 <= self.share < 1, "failures", self.share, "at least 0 and below 1")

    def fails(self, x: Array, random: Generator) -> bool:
        return random.random() < self.share


FEATURES = {
    "perturbed_start": PerturbedStart,
    "rotation": Rotation,
    "units": Units,
    "noise": Noise,
    "absolute_noise": AbsoluteNoise,
    "digits": Digits,
    "failures": Failures,
}
