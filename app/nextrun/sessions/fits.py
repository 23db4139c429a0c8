"""From stored runs to a fit."""

from dataclasses import dataclass
from typing import Any

from nextrun.engine.definition import Definition
from nextrun.engine.fit import Fit, refit
from nextrun.engine.runs import Run
from nextrun.sessions.service import Service, definition_of
from nextrun.store import runs
from nextrun.store.sessions import StoredSession


@dataclass(frozen=True)
class Recipe:
    """What the fit of one revision is made from. It is read in a transaction, and made after that has ended."""

    session_id: str
    revision: int
    definition: Definition
    runs: list[Run]
    state: dict[str, Any] | None


def recipe(session: StoredSession, revision: int) -> Recipe:
    """`revision` is no older than the session's last edit, so that its results are a subset of today's."""
    definition = definition_of(session)
    missing = dict.fromkeys(output.name for output in definition.outputs)
    results = [
        Run(run.id, run.inputs, run.outputs or missing, run.fidelity, max(run.told, session.rewritten))
        for run in runs.results(session, revision)
    ]
    stored = session.fit("state")
    return Recipe(session.id, revision, definition, results, stored.state if stored else None)


def stored(service: Service, session: StoredSession) -> Fit | Recipe:
    """The session's stored fit if this process has it, and otherwise the recipe to rebuild it from."""
    return service.fits.get(session.id, session.fit_revision) or recipe(session, session.fit_revision)


def make(service: Service, source: Fit | Recipe) -> Fit:
    if not isinstance(source, Recipe):
        return source
    # Another thread may have made it since the recipe was read.
    fit = service.fits.get(source.session_id, source.revision) or refit(source.definition, source.runs, source.state)
    service.fits.put(source.session_id, source.revision, fit)
    return fit
