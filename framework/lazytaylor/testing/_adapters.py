"""Check that an adapter keeps σ valid and ends its blocks, even when steps fail."""

import math
import numbers
from collections.abc import Iterator
from typing import NamedTuple

from lazytaylor._core.checks import expect
from lazytaylor._core.interfaces import Block, Outcome, Step, StepSizeAdapter, Verdict
from lazytaylor._core.model import Model, Proposal
from lazytaylor._core.records import Point, Setting
from lazytaylor._core.status import Status, Stop
from lazytaylor.testing._assertions import attributed_to, require
from lazytaylor.testing._problems import USUAL_SIZE, Cosines, run, run_twice

# What is added to f at each trial point, in units of the predicted decrease.
_MIXED_SCRIPT = (0, 0, 5, 0, 0.9, 0, math.nan, 0, 0.5, 0, 1e6, 0)
_FAILURES = slice(len(_MIXED_SCRIPT), len(_MIXED_SCRIPT) + 8)
_FULL_SCRIPT = _MIXED_SCRIPT + (5,) * 8 + (0,) * 20
_TILT = 2.0  # f is then unbounded below, so the run lasts as long as the script
_MOST_TRIES = 1000  # at one step
_LONGEST_BLOCK = 300  # steps; the paper's has (p − 1)n + 1


class _Decided(NamedTuple):
    step: Step
    accepted: bool


class _Checked(StepSizeAdapter):
    """This wrapper checks each answer of an adapter, and reports what preceded a wrong one."""

    def __init__(self, adapter: StepSizeAdapter) -> None:
        self._adapter = adapter

    def start(self, setting: Setting) -> None:
        self.decided: list[_Decided] = []
        self._when, self._tries = "at the start", 0
        self._adapter.setting = setting
        self._adapter.start(setting)

    def plan(self, point: Point) -> Block:
        with attributed_to(self._when):
            block = expect(Block, self._adapter.plan(point))
        is_whole = isinstance(block.length, numbers.Integral)
        require(is_whole, f"a block must end after a whole number of steps, not {block.length}")
        return block

    def sigma(self, model: Model) -> float:
        with attributed_to(self._when):
            sigma = self._adapter.sigma(model)
            require(sigma is not None and 0 < sigma < math.inf, f"σ is {sigma}, not in (0, ∞)")
        return sigma

    def admits(self, model: Model, proposal: Proposal) -> bool:
        self._tries += 1
        refusals = f"`admits` has refused {_MOST_TRIES} steps in a row, so the block never ends"
        require(self._tries <= _MOST_TRIES, f"{self._when}: {refusals}")
        return self._adapter.admits(model, proposal)

    def judge(self, step: Step) -> Verdict:
        what = "lowered f" if step.decrease > 0 else "did not lower f"
        what = what if step.trial.finite else "left f's domain"
        with attributed_to(f"at a step that {what}"):
            verdict = expect(Verdict, self._adapter.judge(step))
        accepted = bool(verdict.accept) and step.trial.finite
        self._when = f"after {'an accepted' if accepted else 'a rejected'} step that {what}"
        self._tries = 0
        self.decided.append(_Decided(step, accepted))
        return verdict

    def end_block(self, outcome: Outcome, decrease: float) -> None:
        self._adapter.end_block(outcome, decrease)

    def restart(self) -> None:
        self._adapter.restart()


class _Scripted(_Checked):
    """This wrapper makes steps fail by a script, which repeats while a block is too long."""

    def __init__(
        self, adapter: StepSizeAdapter, cosines: Cosines, script: tuple[float, ...]
    ) -> None:
        super().__init__(adapter)
        self._cosines, self._script = cosines, script

    def admits(self, model: Model, proposal: Proposal) -> bool:
        if admitted := super().admits(model, proposal):
            share = self._script[len(self.decided) % len(self._script)]
            self._cosines.offset = share * abs(proposal.predicted)
        return admitted

    def judge(self, step: Step) -> Verdict:
        self._cosines.offset = 0.0
        verdict, count = super().judge(step), len(self.decided)
        is_long = self._script is _FULL_SCRIPT and step.block.length > _LONGEST_BLOCK
        repeats = is_long and _is_in_long_block(self.decided)
        if count >= (_LONGEST_BLOCK if repeats else len(self._script)):
            raise Stop(Status.MAX_ITER, "The script has ended.")
        return verdict


def check_adapter(adapter: StepSizeAdapter, setting: Setting) -> Iterator[str]:
    is_usual, cosines = setting.n == USUAL_SIZE, Cosines(setting.n, _TILT)
    scripted = _Scripted(adapter, cosines, _FULL_SCRIPT if is_usual else _MIXED_SCRIPT)
    run(cosines, setting, method="paper", adapter=scripted)
    if not is_usual:
        return
    last = scripted.decided[-1].step
    if last.block.length > _LONGEST_BLOCK and _is_in_long_block(scripted.decided):
        yield (
            f"a block never ends: it is planned for {last.block.length} steps, and `judge` has not "
            f"ended it in {last.index + 1}, successful or not. A lazy tensor is then never rebuilt"
        )
    yield from _check_sigma_growth(scripted.decided[_FAILURES])
    run_twice(Cosines(setting.n), setting, method="paper", adapter=_Checked(adapter))


def _is_in_long_block(decided: list[_Decided]) -> bool:
    """Return whether the current block has taken up most of the run."""
    return 2 * (decided[-1].step.index + 1) > len(decided)


def _check_sigma_growth(failures: list[_Decided]) -> Iterator[str]:
    sigmas = [step.model.sigma for step, _ in failures if step.decrease < 0]
    if len(sigmas) < 3 or max(sigmas) > sigmas[0]:
        return
    if sigmas[-1] < sigmas[0] or not any(accepted for _, accepted in failures):
        yield (
            f"σ does not grow when steps fail: over {len(sigmas)} that raised f, it went from "
            f"{sigmas[0]:.3g} to {sigmas[-1]:.3g}"
        )
