"""Workers that evaluate nothing: the run waits on a thread of its own until it is told the answers.

The run and its owner take turns, so that only one of them is ever at work.
"""

import threading
from collections.abc import Callable, Mapping, Sequence
from queue import SimpleQueue
from typing import Any

from lazytaylor._core.oracle import Oracle
from lazytaylor._evaluation.answers import ask
from lazytaylor._evaluation.evaluation import Evaluation, Request
from lazytaylor._evaluation.workers import Receiver, Workers


class Handover(Workers):
    """`solve` is the run, and `answers` is the owner's table by each request's key.

    Attributes
    ----------
    result : object
        What `solve` has returned, or None.
    """

    def __init__(
        self,
        oracle: Oracle,
        width: int,
        answers: Mapping[bytes, Evaluation],
        solve: Callable[[Workers], Any],
    ) -> None:
        super().__init__(oracle, width, False, None)
        self.result: Any = None
        self._answers, self._wanted = answers, list[Request]()
        self._error: BaseException | None = None
        self._may_go_on, self._is_idle = SimpleQueue[bool](), threading.Event()
        self._thread = threading.Thread(
            target=self._work, args=(solve,), daemon=True, name="lazytaylor"
        )
        self._thread.start()

    @property
    def lanes(self) -> float:
        return 1  # or else the open points would depend on the timing of threads

    def open_requests(self) -> list[Request]:
        """Let the run go as far as it can, and return what it then waits for."""
        while True:
            self._is_idle.wait()
            if self._error:
                raise self._error
            if (requests := self._unanswered()) or not self._wanted:
                return requests
            self._is_idle.clear()
            self._may_go_on.put(True)

    def halt(self) -> None:
        """Interrupt the run, and wait for its thread to end."""
        self._may_go_on.put(False)
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def run(self, requests: Sequence[Request], receive: Receiver) -> None:
        self._wanted = [request for request in requests if request.orders]
        if self._unanswered():
            self._is_idle.set()
            if not self._may_go_on.get():
                raise KeyboardInterrupt
        for request in requests:
            if request.orders:
                receive(request, self._answers[request.key])
            else:  # constraints that are functions
                receive(request, ask(self.oracle, request.x, ()))

    def _unanswered(self) -> list[Request]:
        return [request for request in self._wanted if request.key not in self._answers]

    def _work(self, solve: Callable[[Workers], Any]) -> None:
        try:
            self.result = solve(self)
        except BaseException as error:  # it is raised in the owner's thread
            self._error = error
        self._wanted = []
        self._is_idle.set()
