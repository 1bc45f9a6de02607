"""Draw the README's fit: `python docs/draw_fit.py` writes fit.png beside this file."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import lazytaylor


def model(t, amount, rate, floor):
    return amount * np.exp(-rate * t) + floor


t, y = np.array([0, 1, 2, 4, 8, 12]), np.array([5.1, 3.6, 2.7, 1.7, 1.1, 0.9])
best, cov = lazytaylor.curve_fit(model, t, y, bounds=(0, np.inf))
parameters = zip(["amount", "rate", "floor"], best, np.sqrt(np.diag(cov)), strict=True)
text = "\n".join(f"{name} = {value:.3f} ± {error:.3f}" for name, value, error in parameters)

figure = Figure((5.6, 3.3), layout="constrained")
fit, residuals = figure.subplots(2, sharex=True, height_ratios=[3, 1])
times = np.linspace(0, t[-1], 200)
fit.plot(t, y, "o", color="black", label="data", zorder=3)
fit.plot(times, model(times, *best), color="#0072B2", label="fitted curve")
fit.text(0.97, 0.92, text, transform=fit.transAxes, ha="right", va="top", family="monospace")
fit.legend(loc="center right", frameon=False)
fit.set(ylabel="y")
residuals.axhline(0, color="#0072B2")
residuals.plot(t, model(t, *best) - y, "o", color="black")
residuals.margins(y=0.25)
residuals.set(xlabel="t", ylabel="residual")
figure.savefig(Path(__file__).with_name("fit.png"), dpi=110)
