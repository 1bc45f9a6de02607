"""This problem fits a model of the thermal isomerization of α-pinene.

The data are from Fuguitt and Hawkins (1947), and the model is that of Box, Hunter, MacGregor and
Erjavec (1973). The published minimum is 19.872.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from lazytaylor import Array, ResidualOracle

# Time; then α-pinene, dipentene, allo-ocimene, pyronene and the dimer, in percent.
_MEASURED = np.array(
    [
        [1230, 88.35, 7.3, 2.3, 0.4, 1.75],
        [3060, 76.4, 15.6, 4.5, 0.7, 2.8],
        [4920, 65.1, 23.1, 5.3, 1.1, 5.8],
        [7800, 50.4, 32.9, 6.0, 1.5, 9.3],
        [10680, 37.5, 42.7, 6.0, 1.9, 12.0],
        [15030, 25.9, 49.1, 5.9, 2.2, 17.0],
        [22620, 14.0, 57.4, 5.1, 2.6, 21.0],
        [36420, 4.5, 63.1, 3.8, 2.9, 25.7],
    ]
)
_REACTIONS = ((0, 1), (0, 2), (2, 3), (2, 4), (4, 2))  # from which species to which
_RATE_UNIT = 1e-4
_SPECIES = 5


def _reaction_matrices() -> Array:
    """Return the matrices Aⱼ in y' = Σⱼ kⱼ Aⱼ y."""
    matrices = np.zeros((len(_REACTIONS), _SPECIES, _SPECIES))
    for j, (source, product) in enumerate(_REACTIONS):
        matrices[j, source, source], matrices[j, product, source] = -_RATE_UNIT, _RATE_UNIT
    return matrices


@dataclass
class AlphaPinene(ResidualOracle):
    """Fit five rate constants of an ODE (in units of 1e-4) to 40 measurements; exact Jacobian."""

    @property
    def order(self) -> int:
        return 1

    @property
    def start_point(self) -> ArrayLike:
        return np.zeros(len(_REACTIONS))

    def loss(self, residuals: Array) -> tuple[float, Array, Array]:
        """Return Σ rᵢ² without the factor ½, as it is published, and its derivatives."""
        return float(np.sum(residuals**2)), 2 * residuals, np.full(residuals.size, 2.0)

    def residuals(self, x: Array, orders: Sequence[int]) -> Mapping[int, ArrayLike]:
        # y and its sensitivities Sⱼ' = A Sⱼ + Aⱼ y form one linear system, solved exactly.
        parts = _reaction_matrices()
        system = np.kron(np.eye(1 + len(parts)), np.tensordot(x, parts, 1))
        system[_SPECIES:, :_SPECIES] = parts.reshape(-1, _SPECIES)
        with np.errstate(all="ignore"):  # a negative rate grows without bound
            states = 100 * expm(_MEASURED[:, 0, None, None] * system)[:, :, 0]
            states = states.reshape(len(_MEASURED), -1, _SPECIES)
        found = {0: (states[:, 0] - _MEASURED[:, 1:]).ravel()}
        if 1 in orders:
            found[1] = states[:, 1:].transpose(0, 2, 1).reshape(-1, len(parts))
        return found
