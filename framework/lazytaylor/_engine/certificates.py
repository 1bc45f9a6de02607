"""The count `nuncertified` of steps that miss the paper's two conditions on the model M.

They are M ≤ f(x) and ‖∇M‖ ≤ σ‖s‖ᵖ/(2·p!). A solver's claim to meet them is its certificate.
"""

from lazytaylor._core.interfaces import Step
from lazytaylor._core.tensors import norm

_SAMPLE = 16  # checking every claim would add a sixth to the time of a cheap step
_DRIFT = 1e-4  # of ‖∇f‖: a solver's own ∇M may be so far off, if M is ill-conditioned


class Audit:
    """Counts the steps that miss the paper's conditions: all of them in the paper's blocks, where
    the engine checks each claim; and in a free block, those that were claimed to meet them.

    There the first claims are checked, then a sample, and all once one has been clearly false.
    """

    def __init__(self) -> None:
        self._unmet = self._claims = self._false = 0

    @property
    def uncertified(self) -> int:
        return self._unmet + self._false

    def add(self, step: Step) -> None:
        if not step.block.free:
            proposal = step.proposal  # a solver need not claim all that it meets
            self._unmet += not (proposal.certified or step.model.propose(proposal.step).certified)
        elif step.proposal.certified:
            self._claims += 1
            if self._false or self._claims < _SAMPLE or self._claims % _SAMPLE == 0:
                self._false += self._is_false(step)

    def _is_false(self, step: Step) -> bool:
        model, move = step.model, step.proposal.step
        if model.propose(move).certified:
            return False
        return self._false > 0 or norm(model.gradient(move)) > _DRIFT * norm(model.slope)
