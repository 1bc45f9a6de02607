"""This module runs NLopt's NEWUOA as a baseline, with its own stopping tests off."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec

from lazytaylor import Array, Baseline, Setting


@dataclass
class NEWUOA(Baseline):
    """Run Powell's NEWUOA from NLopt, which uses only values and needs the `nlopt` extra."""

    uses = 0

    def refusal(self, setting: Setting) -> str | None:
        if find_spec("nlopt") is None:
            return "NLopt is not installed; install lazytaylor with its `nlopt` extra"
        return "it needs two variables or more" if setting.n < 2 else None

    def minimize(self, evaluate: Callable[[Array], Sequence[Array]], x0: Array) -> None:
        import nlopt

        solver, raised = nlopt.opt(nlopt.LN_NEWUOA, x0.size), []

        def objective(x: Array, _: Array) -> float:
            try:
                return float(evaluate(x)[0])
            except BaseException as error:  # it would not survive NLopt's C code
                raised.append(error)
                solver.force_stop()
                return 0.0

        solver.set_min_objective(objective)
        try:
            solver.optimize(x0)
        except (nlopt.ForcedStop, nlopt.RoundoffLimited):
            pass
        finally:
            if raised:
                raise raised[0] from None
