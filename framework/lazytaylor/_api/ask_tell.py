"""`AskTell` is a run whose caller holds the loop, and evaluates the points in any way and order."""

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from lazytaylor._api.dialogue import Dialogue
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array
from lazytaylor._evaluation.evaluation import Request, digest


class AskTell:
    """Minimize a function that you evaluate yourself, such as a queued job or an experiment.

    It takes the same steps as `minimize` with a function would.

    Parameters
    ----------
    x0 : array_like or dict
        The starting point. If it is a dict, so is every point.
    residuals : bool
        Each answer is a vector of residuals. The result then has standard errors.
    jac : bool
        Each answer comes with the gradient, or with the residuals' Jacobian.
    workers : int
        The number of points that you can evaluate at once.
    journal : path, optional
        Every answer is saved there at once. A new object with the same arguments goes on from it.
    loss, f_scale, absolute_sigma
        As for `least_squares`.
    **options
        As for `minimize`, `bounds` included.

    Examples
    --------
    >>> run = AskTell([0.0, 0.0], workers=2)
    >>> while points := run.ask():
    ...     for x in points:
    ...         run.tell(x, (x[0] - 1) ** 2 + (x[1] + 2) ** 2)
    >>> run.result.x.round(4)
    array([ 1., -2.])
    """

    def __init__(
        self,
        x0: ArrayLike | Mapping[str, ArrayLike] | None = None,
        *,
        residuals: bool = False,
        jac: bool = False,
        workers: int = 1,
        journal: str | os.PathLike[str] | None = None,
        loss: Any = "linear",
        f_scale: float = 1.0,
        absolute_sigma: bool = False,
        **options: Any,
    ) -> None:
        self._dialogue = Dialogue(
            x0,
            residuals=residuals,
            jac=jac,
            workers=workers,
            journal=journal,
            loss=loss,
            f_scale=f_scale,
            absolute_sigma=absolute_sigma,
            **options,
        )
        self._layout = self._dialogue.problem.layout

    def ask(self) -> list[Any]:
        """Return up to `workers` points that await an answer. The list is empty at the end.

        With noise, a point that has been answered may be asked for again.
        """
        points = [request.x.copy() for request in self._dialogue.open_requests()]
        return list(map(self._layout.unpack, points)) if self._layout.names else points

    def tell(self, x: Any, value: Any, jac: Any = None, *, replace: bool = False) -> None:
        """Give the answer at a point from `ask`. None or NaN means that there is no value there.

        With ``jac=True``, give the derivative as `jac`, or a pair as `value`. With `replace`,
        correct an earlier answer. The run then goes back to that point, and reuses what it can.
        """
        point = self._flat(x)
        if not self._requests_at(point):
            self._dialogue.open_requests()
        elif not replace:  # it may be wanted again
            with suppress(UsageError):
                self._dialogue.open_requests()
        if not (requests := self._requests_at(point)):
            raise UsageError(
                f"{x!r:.200} is not a point that `ask` has given. It must come back unchanged, to "
                "the last digit."
            )
        answered = [request for request in requests if request.key in self._dialogue.answers]
        is_new = len(answered) < len(requests) and not (replace and answered)
        self._dialogue.tell(requests[len(answered) - (not is_new)], value, jac, replace)

    @property
    def result(self) -> OptimizeResult | None:
        """The result as `minimize` returns it, or None while points await an answer."""
        return self._dialogue.result

    def _requests_at(self, x: Array) -> list[Request]:
        """Return the first request for this point, and its repeats."""
        found: list[Request] = []
        while request := self._dialogue.requests.get(digest(x, len(found))):
            found.append(request)
        return found

    def _flat(self, x: Any) -> Array:
        layout = self._layout
        try:
            is_named = isinstance(x, Mapping)
            return np.array(
                layout.pack(x, np.zeros(layout.x0.size, bool)) if is_named else x, float
            ).ravel()
        except (TypeError, ValueError):
            raise UsageError(f"tell takes a point from `ask` first, not {x!r:.80}") from None


def dialogue_for(**arguments: Any) -> Dialogue:
    """Return the state of an `AskTell` with these arguments."""
    return AskTell(**arguments)._dialogue
