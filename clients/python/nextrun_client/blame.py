"""Decides whether a failure is the fault of its point or of the worker.

Only a later success shows which. Until then the failure is a *suspect*, and its run stays pending.
"""

import errno
import traceback
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future
from typing import Any

from nextrun_client.errors import Retry, SimulatorError
from nextrun_client.results import Result, Run, about, completed, failed

_OWN_TROUBLE = {errno.ENOSPC, errno.EDQUOT, errno.EMFILE, errno.ENFILE, errno.ESTALE, errno.EAGAIN}


class Failure(Exception):
    """A failed run whose message says it all, so that no traceback is added."""


class Unreadable(Failure):
    """A run that ended well, but whose outputs are not in a form that can be read."""


def outcome(future: Future[Any], outputs: Sequence[str]) -> Result:
    """What a finished run has to tell."""
    error = CancelledError() if future.cancelled() else future.exception()
    if error is None:
        try:
            result = completed(future.result(), outputs)
        except Exception as unreadable:  # A simulator may return anything, and its run must end all the same.
            return failed(str(unreadable))
        if all(value is None for value in result["outputs"].values()):
            return failed("no output has a finite value")
        return result
    if isinstance(error, Failure | Retry):
        return failed(str(error) or "the simulator asked to be run again", retry=isinstance(error, Retry))
    from_outside = isinstance(error, BrokenExecutor | CancelledError | KeyboardInterrupt) or (
        isinstance(error, OSError) and error.errno in _OWN_TROUBLE
    )
    trace = "".join(traceback.format_exception(error, limit=-3))
    return failed(f"{type(error).__name__}: {error}\n{trace}".strip(), retry=from_outside)


class Suspects:
    """The failures since the last success, each under its turn: the count of runs that the worker started before it."""

    def __init__(self, limit: int) -> None:
        self._limit = self._usual_limit = limit
        self._failures: dict[int, tuple[Run, str]] = {}

    def __bool__(self) -> bool:
        return bool(self._failures)

    def add(self, turn: int, run: Run, message: str) -> None:
        self._failures[turn] = run, message

    def doubt_the_form(self) -> None:
        """Unreadable outputs before any success are most likely a mistake, and each further run would be wasted."""
        self._limit = max(1, self._usual_limit // 4)

    @property
    def too_many(self) -> bool:
        """Whether `limit` runs in a row have failed.

        In the order of starting, not of ending: crashes are quick, so among parallel runs they all end first.
        """
        return any(all(turn + step in self._failures for step in range(self._limit)) for turn in self._failures)

    def settle(self, *, blame: bool) -> list[Result]:
        """Their results: failed runs if their points are to blame, else runs to be handed out again."""
        failures, self._failures, self._limit = self._failures, {}, self._usual_limit
        return [about(run) | failed(message, retry=not blame) for run, message in failures.values()]

    def error(self) -> SimulatorError:
        run, message = self._failures[max(self._failures)]
        return SimulatorError(
            f"the simulator fails every time ({len(self._failures)} in a row), so no point was blamed. "
            f"Run {run.id} at {run.inputs}: {message}"
        )
