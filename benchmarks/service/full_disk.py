"""Takes the disk away from a server while a worker has a result, and gives it back.

    python -m benchmarks.service.full_disk [--folder FOLDER]

With --folder, which must be on a small file system of its own, the disk is really filled. Without it, the server is
forbidden to make any file grow, which needs no privileges.
"""

import argparse
import errno
import resource
import shutil
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from benchmarks.service.common import SURFACE, Wire, report, simulate
from nextrun_client import Client, UnavailableError
from tests.support.processes import ServerProcess


@contextmanager
def filled(folder):
    if shutil.disk_usage(folder).total > 1 << 30:
        sys.exit(f"{folder} is on a file system of more than 1 GiB, which other programs may need")
    with tempfile.TemporaryFile(dir=folder, buffering=0) as ballast:
        try:
            while True:
                ballast.write(bytes(4096))
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
        yield


@contextmanager
def forbidden_to_write(pid):
    before = resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    yield
    resource.prlimit(pid, resource.RLIMIT_FSIZE, before)


def prove(folder=None):
    """Returns what the server said, and the claims: each must be true."""
    with (
        tempfile.TemporaryDirectory(dir=folder) as data,
        tempfile.TemporaryDirectory() as spool,
        ServerProcess(Path(data, "nextrun.db")) as server,
    ):

        def stored():
            runs = Wire(server.url).call("GET", "/v1/sessions/disk/runs")["runs"]
            return [run["outputs"] for run in runs if run["state"] == "completed"]

        def kept():
            return len(list(Path(spool).rglob("*.json")))

        claims, said = {}, ""
        with Client(server.url, spool=spool, patience=1) as client:
            session = client.create(SURFACE | {"name": "disk"})
            [run] = session.ask()
            with filled(data) if folder else forbidden_to_write(server.pid):
                try:
                    session.tell(run, simulate(run.inputs))
                except UnavailableError as error:
                    said = str(error).partition(";")[0]
                claims["the result was not acknowledged"] = bool(said)
                claims["the server still answered reads, without it"] = stored() == []
                claims["the client kept it in a file"] = kept() == 1
        with Client(server.url, spool=spool) as client:
            client.session("disk").ask()
        claims["the next worker delivered it, with no server restart"] = (
            stored() == [simulate(run.inputs)] and not kept()
        )
    return said, claims


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--folder", type=Path)
    said, claims = prove(parser.parse_args().folder)
    report({"the worker was told": said} | claims)
    sys.exit(not all(claims.values()))
