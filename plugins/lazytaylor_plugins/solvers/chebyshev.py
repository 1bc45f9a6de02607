"""Chebyshev's step at p ≥ 3, for tensors T that are only roughly right.

With the gradient g and the Hessian H, the regularized Newton step is d = −(H + μI)⁻¹g, and the
step is d − (H + μI)⁻¹·T[d, d]/2. The model is not minimized, since a secant tensor is known only
along the last steps, and a minimizer would go wherever its error is most negative.
"""

from dataclasses import dataclass

import numpy as np

from lazytaylor import Array, Model, Proposal, Setting, Spectrum, SubproblemSolver
from lazytaylor_plugins.solvers.secular import minimize_regularized

_LONGEST = 2.0  # times Newton's step
_NEGLIGIBLE = 1e-8  # of the gradient: with less along it, only negative curvature leaves a saddle


@dataclass
class Chebyshev(SubproblemSolver):
    """A regularized Newton step, and one correction for the higher terms (Chebyshev's method).

    Across the step the correction is at most `max_correction` of it, so a poor tensor cannot lead
    far astray. With `halley` it lengthens the step as Halley's method does, and never shortens it.
    With `absolute`, the Hessian's eigenvalues are replaced by their absolute values. The step
    seldom meets the paper's conditions, and says so.
    """

    certifies = False

    max_correction: float = 0.35
    halley: bool = True
    absolute: bool = True

    def refusal(self, setting: Setting) -> str | None:
        if not 0 <= self.max_correction < 1:
            return f"solver.max_correction must be in [0, 1), not {self.max_correction}"
        return None if setting.order >= 3 else f"it needs order=3 or more, not {setting.order}"

    def solve(self, model: Model) -> Proposal:
        gradient, hessian = model.derivatives[:2]
        values, vectors, _ = Spectrum.of((hessian + hessian.T) / 2)
        if self.absolute:  # or σ alone would set the step's length, and be needed for all others
            has_gradient = np.abs(gradient @ vectors) > _NEGLIGIBLE * np.linalg.norm(gradient)
            values = np.where(has_gradient, np.abs(values), values)
        spectrum = Spectrum(values, vectors)
        newton, shift = minimize_regularized(gradient, spectrum, model.sigma, model.order)

        higher_terms = model.smooth_gradient(newton) - gradient - hessian @ newton
        correction = -vectors @ (higher_terms @ vectors / (values + shift))
        # The correction follows a curved valley, where the cubic term alone promises too much.
        predicted = float(shift * (newton @ newton) - gradient @ newton) / 2
        step = self._corrected(newton, correction, gradient)
        return model.propose(step)._replace(predicted=predicted)

    def _corrected(self, newton: Array, correction: Array, gradient: Array) -> Array:
        """Return d plus the correction, whose parts along and across d are limited apart."""
        along, stretch = float(np.divide(gradient @ correction, gradient @ newton)), 1.0
        if not (self.max_correction and np.isfinite(along)):
            return newton
        if self.halley:  # where the curvature vanishes, as that of x⁴ does, Newton stops short
            excess = max(along, 0.0)
            stretch = 1 + excess / max(1 - 2 * excess, excess / (_LONGEST - 1))
            correction = stretch * (correction - along * newton)
        size = np.linalg.norm(correction)
        allowed = self.max_correction * stretch * np.linalg.norm(newton)
        return np.asarray(stretch * newton + correction * (allowed / size if size > allowed else 1))
