"""`nextrun import` and `nextrun next`: results from a table, and a table to fill in."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from nextrun.cli.connect import Database, Server, Session, Token, as_it_stands, connect, path_of
from nextrun.cli.terminal import counted, listed, say, write
from nextrun.errors import ConflictError, InvalidError
from nextrun_client import RefusedError
from nextrun_client.names import worker_name

Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="The table's encoding, such as cp1250.")]
Decimal = Annotated[str | None, typer.Option(metavar=".|,", help="The table's decimal mark, where it is ambiguous.")]


@contextmanager
def reading(table: Path) -> Iterator[bytes]:
    """The bytes of a file, or of standard input for "-". A fault found in them is said to be in that file."""
    from_input = table == Path("-")
    try:
        yield sys.stdin.buffer.read() if from_input else table.read_bytes()
    except (InvalidError, RefusedError) as error:
        if isinstance(error, RefusedError) and error.status not in (409, 413, 422):
            raise
        raise InvalidError(f"{'standard input' if from_input else table}: {error}") from None


def import_results(
    session: Session,
    tables: Annotated[
        list[Path], typer.Argument(metavar="TABLE...", help="CSV, TSV, white-space or Dakota tables, or workbooks.")
    ],
    keep_outside: Annotated[
        bool, typer.Option("--keep-outside", help="Keep rows that break a bound or a constraint.")
    ] = False,
    encoding: Encoding = None,
    decimal: Decimal = None,
    server: Server = None,
    token: Token = None,
    database: Database = None,
) -> None:
    """Add the results in tables to a session."""
    path = path_of(session)
    query = {"keep_outside": keep_outside, "encoding": encoding, "decimal": decimal}
    with connect(server, token, database) as connection:
        for table in tables:
            with reading(table) as data:
                answer = connection.json("POST", f"{path}/results", data, query)
            say(f"{table}: {counted(answer['stored'], 'new result')}, {answer['repeated']:,} already there")
            if ignored := answer.get("ignored_columns"):
                say(f"  ignored columns: {listed(ignored)}")
            if skipped := answer.get("skipped_rows"):
                say(f"  rows with no result: {listed(skipped)}")


def next_runs(
    session: Session,
    count: Annotated[int, typer.Option(min=1, metavar="N", help="How many runs.")] = 1,
    server: Server = None,
    token: Token = None,
    database: Database = None,
) -> None:
    """Reserve runs, and print a table to fill in and import."""
    path = path_of(session)
    with connect(server, token, database) as connection:
        stands = as_it_stands(connection, path)
        if stands["status"] == "done":
            raise ConflictError(f"the session is done ({stands['reason']}): raise its budget or target to go on")
        counts = stands["counts"]
        if counts["completed"] + counts["failed"] + counts["pending"] >= (stands["stop"]["max_runs"] or math.inf):
            raise ConflictError("the rest of the budget is pending: `nextrun export --format csv` lists those runs")
        body = {"worker": worker_name(), "count": count, "lease_seconds": None}
        write(connection.request("POST", f"{path}/next", body, {"format": "csv"}).text, None)
