"""A server, and a session on it."""

import inspect
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

from nextrun_client.connection import Connection, log
from nextrun_client.errors import ClientError, RefusedError
from nextrun_client.link import Link
from nextrun_client.names import claimed_name, worker_name
from nextrun_client.results import Result, Run, about, arguments, completed, failed, read_run
from nextrun_client.spool import Spool, spool_folder
from nextrun_client.worker import Limits, Worker

_POINTS_PER_REQUEST = 10_000


def session_path(name: str) -> str:
    if not name.strip("."):
        raise ClientError(f"{name!r} is not a session's name")
    return f"/{quote(name, safe='')}"


class Client:
    """A nextrun server.

    `url` and `token` default to NEXTRUN_SERVER and NEXTRUN_TOKEN. Results wait for the server's acknowledgement in the
    folder `spool`, which defaults to NEXTRUN_SPOOL, or else to `.nextrun`. A call gives up when the server has been
    away or overloaded for `patience` seconds.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        spool: str | os.PathLike[str] | None = None,
        patience: float = 900,
    ) -> None:
        url = url or os.environ.get("NEXTRUN_SERVER")
        if not url:
            raise ClientError("give the server's address, or set NEXTRUN_SERVER")
        self._connection = Connection(url, token or os.environ.get("NEXTRUN_TOKEN"), patience)
        self._spool = spool_folder(spool)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def create(self, definition: Mapping[str, Any]) -> "Session":
        """Creates a session, or joins the one that has this very definition."""
        answer = self._connection.json("POST", "", dict(definition))
        return Session(self._connection, answer, self._spool)

    def session(self, name: str) -> "Session":
        """Joins a session that exists."""
        answer = self._connection.json("GET", session_path(name), query={"wait": 0})
        return Session(self._connection, answer, self._spool)


class Session:
    """A session on a server, as `Client.create` and `Client.session` give it."""

    def __init__(self, connection: Connection, answer: Mapping[str, Any], spool: Path) -> None:
        self.name: str = answer["name"]
        self._connection = connection
        self._path = session_path(self.name)
        self._inputs = [item["name"] for item in answer["inputs"]]
        self._outputs = [item["name"] for item in answer["outputs"]]
        self._spool_folder = spool
        self._new_spool = partial(Spool, spool, answer)
        self._threads = threading.local()

    def status(self) -> dict[str, Any]:
        """The definition with `status`, `counts`, `estimated_error` and `warnings`."""
        return dict(self._connection.json("GET", self._path))

    def runs(self) -> Iterator[dict[str, Any]]:
        """Every run, each with `id`, `state`, `inputs` and `outputs`."""
        after = 0
        while after is not None:
            page = self._connection.json("GET", f"{self._path}/runs", query={"after": after, "limit": 1000})
            yield from page["runs"]
            after = page.get("after")

    def predict(self, points: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
        """For each point its `outputs` (each with `mean`, `sd`, `low`, `high`), `extrapolated` and `failure_chance`."""
        if isinstance(points, Mapping):
            raise TypeError("predict takes a list of points: put the point in brackets")
        plain = [dict(point) for point in points]
        predictions = []
        for start in range(0, len(plain), _POINTS_PER_REQUEST):
            body = {"points": plain[start : start + _POINTS_PER_REQUEST]}
            predictions += self._connection.json("POST", f"{self._path}/predictions", body)["predictions"]
        return predictions

    def ask(self, count: int = 1, *, lease_seconds: float | None = 600) -> list[Run]:
        """Reserves runs until this thread holds `count`, and gives all that it holds; none when the session is done.

        The leases are not renewed. None reserves the runs for good.
        """
        name, spool = self._this_thread()
        for _, refusal in self._deliver(spool):
            if refusal:
                log.warning("%s", refusal)
        body = {"worker": name, "count": count, "lease_seconds": lease_seconds}
        return [read_run(run) for run in self._connection.json("POST", f"{self._path}/next", body)["runs"]]

    def tell(
        self,
        run: Run | Mapping[str, Any],
        outputs: Any = None,
        *,
        failure: str | None = None,
        retry: bool = False,
        metadata: Mapping[str, Any] | None = None,
    ) -> None:
        """Reports the `outputs` or the `failure` of a run, or of a point that nobody asked for.

        A point's mapping may name a `fidelity`. `retry` says that the point is not to blame for the failure.
        """
        if (outputs is None) == (failure is None) or (retry and failure is None):
            raise TypeError("give either outputs, or a failure with or without retry")
        if isinstance(run, Run):
            result = about(run)
        else:
            result = {"inputs": dict(run)}
            if "fidelity" in run:
                result["fidelity"] = result["inputs"].pop("fidelity")
        result |= completed(outputs, self._outputs) if failure is None else failed(failure, retry=retry)
        if metadata:
            result["metadata"] = {**result.get("metadata", {}), **metadata}
        _, spool = self._this_thread()
        spool.add(result)
        for told, refusal in self._deliver(spool):
            if refusal and told is result:
                raise refusal
            if refusal:
                log.warning("%s", refusal)

    def run(
        self,
        simulate: Callable[..., Any],
        *,
        parallel: int | None = None,
        executor: Executor | None = None,
        max_runs: int | None = None,
        max_seconds: float | None = None,
        max_failures: int = 8,
        lease_seconds: float = 600,
    ) -> str | None:
        """Runs `simulate` until the session is done, and gives the reason; None if a limit given here came first.

        `simulate` gets the inputs (and `fidelity`) as keywords if its parameters have their names, and else as one
        dict. It returns a mapping of outputs, or their values in order. An exception is a failed run.

        `parallel` runs go on at once, in threads or in `executor`. `max_runs` and `max_seconds` limit this worker's
        share. After `max_failures` in a row it checks whether the simulator works at all.
        """
        if parallel is None:
            parallel = 1 if executor is None else getattr(executor, "_max_workers", os.cpu_count() or 1)
        limits = Limits(parallel, max_runs, max_seconds, max_failures)
        by_keyword = _takes_keywords(simulate, self._inputs)
        pool = executor or ThreadPoolExecutor(parallel)

        def start(run: Run) -> Future[Any]:
            # A partial keeps the inputs apart from the options that some executors read from `submit`.
            given = arguments(run)
            return pool.submit(partial(simulate, **given) if by_keyword else partial(simulate, given))

        try:
            with claimed_name(self._spool_folder, self.name) as name:
                link = Link(self._connection, self._path, name, self._new_spool(), lease_seconds)
                return Worker(link, self._outputs, limits, start).work()
        finally:
            if executor is None:
                pool.shutdown(wait=False)

    def _this_thread(self) -> tuple[str, Spool]:
        """Each thread of each process is a worker of its own, so that no two are given the same run."""
        state = self._threads
        if getattr(state, "process", None) != os.getpid():
            state.process, state.name, state.spool = os.getpid(), worker_name(), self._new_spool()
            state.spool.recover()
        return state.name, state.spool

    def _deliver(self, spool: Spool) -> list[tuple[Result, RefusedError | None]]:
        try:
            return spool.deliver(lambda told: self._connection.json("POST", f"{self._path}/results", {"results": told}))
        except ClientError as error:
            error.args = (f"{error}{spool.whereabouts()}",)
            raise


def _takes_keywords(simulate: Callable[..., Any], inputs: Iterable[str]) -> bool:
    try:
        inspect.signature(simulate).bind_partial(**dict.fromkeys(inputs))
    except (TypeError, ValueError):
        return False
    return True
