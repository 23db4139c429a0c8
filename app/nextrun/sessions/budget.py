"""What a session has spent, and whether it is done."""

from nextrun.sessions import limits
from nextrun.sessions.service import definition_of
from nextrun.store import queue
from nextrun.store.sessions import StoredSession

_COUNTED = ("pending", "completed", "failed")
# Costs such as 0.1 don't add up exactly.
_ROUNDING = 1e-9


def spent(session: StoredSession) -> float:
    cost = definition_of(session).cost
    counts = (item for state in _COUNTED for item in session.tally.get(state, {}).items())
    return float(sum(cost(fidelity or None) * count for fidelity, count in counts))


def runs_left(session: StoredSession) -> int:
    return max(0, (definition_of(session).stop.max_runs or limits.RUNS) - session.count(*_COUNTED))


def affords(session: StoredSession, cost: float) -> bool:
    max_cost = definition_of(session).stop.max_cost
    return max_cost is None or spent(session) + cost <= max_cost * (1 + _ROUNDING)


def used_up(session: StoredSession) -> str | None:
    """The limit that leaves no room for another run, pending ones counted."""
    if not runs_left(session):
        return "max_runs"
    return None if affords(session, min(_costs(session))) else "max_cost"


def reason_done(session: StoredSession) -> str | None:
    settled = not session.count("pending")
    if settled and (limit := used_up(session)):
        return limit
    if session.target_met and session.fit_revision >= session.edited:
        return "target_error"
    if settled and session.queue_ended and not queue.head(session, 1):
        return "exhausted" if affords(session, max(_costs(session))) else "max_cost"
    return None


def _costs(session: StoredSession) -> list[float]:
    return [fidelity.cost for fidelity in definition_of(session).fidelities or ()] or [1.0]
