"""An adapter keeps σ valid and ends its blocks, also when steps fail."""

import math
import numbers
from collections.abc import Iterator
from typing import NamedTuple

from lazytaylor._core.checks import expect
from lazytaylor._core.interfaces import Block, Outcome, Step, StepSizeAdapter, Verdict
from lazytaylor._core.model import Model, Proposal
from lazytaylor._core.records import Point, Setting
from lazytaylor._core.status import Status, Stop
from lazytaylor.testing._findings import blaming, require
from lazytaylor.testing._problems import USUAL_SIZE, Waves, run, run_twice

# What is added to f at each trial point, in units of the predicted decrease.
_MISHAPS = (0, 0, 5, 0, 0.9, 0, math.nan, 0, 0.5, 0, 1e6, 0)
_STREAK = slice(len(_MISHAPS), len(_MISHAPS) + 8)
_ORDEAL = _MISHAPS + (5,) * 8 + (0,) * 20
_TILT = 2.0  # f then falls for ever
_MOST_TRIES = 1000  # at one step
_LONGEST_BLOCK = 300  # steps; the paper's has (p − 1)n + 1


class _Judged(NamedTuple):
    step: Step
    accepted: bool


class _Watched(StepSizeAdapter):
    """Checks an adapter's every answer, and says what came before a wrong one."""

    def __init__(self, adapter: StepSizeAdapter) -> None:
        self._adapter = adapter

    def start(self, setting: Setting) -> None:
        self.judged: list[_Judged] = []
        self._when, self._tries = "at the start", 0
        self._adapter.setting = setting
        self._adapter.start(setting)

    def plan(self, point: Point) -> Block:
        with blaming(self._when):
            block = expect(Block, self._adapter.plan(point))
        is_whole = isinstance(block.length, numbers.Integral)
        require(is_whole, f"a block must end after a whole number of steps, not {block.length}")
        return block

    def sigma(self, model: Model) -> float:
        with blaming(self._when):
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
        with blaming(f"at a step that {what}"):
            verdict = expect(Verdict, self._adapter.judge(step))
        accepted = bool(verdict.accept) and step.trial.finite
        self._when = f"after {'an accepted' if accepted else 'a rejected'} step that {what}"
        self._tries = 0
        self.judged.append(_Judged(step, accepted))
        return verdict

    def end_block(self, outcome: Outcome, decrease: float) -> None:
        self._adapter.end_block(outcome, decrease)

    def restart(self) -> None:
        self._adapter.restart()


class _Tried(_Watched):
    """Makes steps fail by a script, which goes round again while a block is overlong."""

    def __init__(self, adapter: StepSizeAdapter, waves: Waves, script: tuple[float, ...]) -> None:
        super().__init__(adapter)
        self._waves, self._script = waves, script

    def admits(self, model: Model, proposal: Proposal) -> bool:
        if admitted := super().admits(model, proposal):
            share = self._script[len(self.judged) % len(self._script)]
            self._waves.lift = share * abs(proposal.predicted)
        return admitted

    def judge(self, step: Step) -> Verdict:
        self._waves.lift = 0.0
        verdict, count = super().judge(step), len(self.judged)
        is_open = self._script is _ORDEAL and step.block.length > _LONGEST_BLOCK
        if count >= (_LONGEST_BLOCK if is_open and _is_stuck(self.judged) else len(self._script)):
            raise Stop(Status.MAX_ITER, "The script has ended.")
        return verdict


def check_adapter(adapter: StepSizeAdapter, setting: Setting) -> Iterator[str]:
    is_usual, waves = setting.n == USUAL_SIZE, Waves(setting.n, _TILT)
    tried = _Tried(adapter, waves, _ORDEAL if is_usual else _MISHAPS)
    run(waves, setting, method="paper", adapter=tried)
    if not is_usual:
        return
    last = tried.judged[-1].step
    if last.block.length > _LONGEST_BLOCK and _is_stuck(tried.judged):
        yield (
            f"a block never ends: it is planned for {last.block.length} steps, and `judge` has not "
            f"ended it in {last.index + 1}, good or bad. A lazy tensor is then never built again"
        )
    yield from _judge_streak(tried.judged[_STREAK])
    run_twice(Waves(setting.n), setting, method="paper", adapter=_Watched(adapter))


def _is_stuck(judged: list[_Judged]) -> bool:
    """Whether the open block has taken up most of the run."""
    return 2 * (judged[-1].step.index + 1) > len(judged)


def _judge_streak(streak: list[_Judged]) -> Iterator[str]:
    sigmas = [step.model.sigma for step, _ in streak if step.decrease < 0]
    if len(sigmas) < 3 or max(sigmas) > sigmas[0]:
        return
    if sigmas[-1] < sigmas[0] or not any(accepted for _, accepted in streak):
        yield (
            f"σ does not grow when steps fail: over {len(sigmas)} that raised f, it went from "
            f"{sigmas[0]:.3g} to {sigmas[-1]:.3g}"
        )
