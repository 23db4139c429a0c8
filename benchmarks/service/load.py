"""Many workers over many sessions on one server, each asking, simulating and telling in a loop.

python -m benchmarks.service.load --database sqlite
"""

import argparse
import random
import sys
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psutil

from benchmarks.service.common import DISCONNECTED, SURFACE, Wire, new_database, percentiles, report, simulate
from tests.support.processes import ComputeProcess, ServerProcess


class Crowd:
    def __init__(self, url, simulation, seconds):
        self.url, self.simulation = url, simulation
        self.end = time.monotonic() + seconds
        self.statuses = Counter()
        self.latencies = defaultdict(list)
        self._lock = threading.Lock()

    def work(self, number, name):
        wire, chance = Wire(self.url), random.Random(number)
        time.sleep(chance.uniform(0, self.simulation))
        while time.monotonic() < self.end:
            [run] = self._call(wire, name, "next", {"worker": f"worker-{number}"})["runs"]
            time.sleep(chance.uniform(0.5, 1.5) * self.simulation)
            self._call(wire, name, "results", {"results": [{"run": run["id"], "outputs": simulate(run["inputs"])}]})

    def _call(self, wire, name, route, body):
        """Times the call until it succeeds, as a worker feels it."""
        started = time.perf_counter()
        while True:
            try:
                status, answer = wire.send("POST", f"/v1/sessions/{name}/{route}", body)
            except DISCONNECTED as error:
                status = type(error).__name__
            with self._lock:
                self.statuses[status] += 1
            if status == 200:
                self.latencies[route].append(time.perf_counter() - started)
                return answer
            if time.monotonic() > self.end + 300:
                raise TimeoutError(f"{route} still answers {status}")
            time.sleep(2 if status == 503 else 1)


def measure(kind, *, workers, sessions, simulation, seconds):
    with new_database(kind) as (database, postgres), ExitStack() as stack:
        server = stack.enter_context(ServerProcess(database, *(("--jobs", "compute") if postgres else ())))
        processes = {"server": psutil.Process(server.pid)}
        if postgres:
            processes["compute"] = psutil.Process(stack.enter_context(ComputeProcess(database)).pid)
        wire, names = Wire(server.url), [f"session-{n}" for n in range(sessions)]
        for name in names:
            wire.call("POST", "/v1/sessions", SURFACE | {"name": name})
            wire.call("GET", f"/v1/sessions/{name}/next")

        def cpu_seconds():
            return {role: sum(process.cpu_times()[:2]) for role, process in processes.items()}

        before, started, crowd = cpu_seconds(), time.monotonic(), Crowd(server.url, simulation, seconds)
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(crowd.work, range(workers), (names[n % sessions] for n in range(workers))))
        elapsed, told = time.monotonic() - started, len(crowd.latencies["results"])
        listed = Wire(server.url).call("GET", "/v1/sessions")["sessions"]
        return {
            "results": told,
            "results stored": sum(session["counts"]["completed"] for session in listed),
            "results a second": round(told / elapsed, 1),
            "ask, median and 99th percentile (ms)": percentiles(crowd.latencies["next"]),
            "tell, median and 99th percentile (ms)": percentiles(crowd.latencies["results"]),
            "answers 202": crowd.statuses[202],
            "answers 503": crowd.statuses[503],
            "other errors": sum(count for status, count in crowd.statuses.items() if status not in (200, 202, 503)),
            **{
                f"{role}, CPU for each result (ms)": round(1000 * (used - before[role]) / told, 1)
                for role, used in cpu_seconds().items()
            },
            "server memory (MB)": processes["server"].memory_info().rss >> 20,
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--database", choices=["sqlite", "postgresql"], default="sqlite")
    parser.add_argument("--workers", type=int, default=500)
    parser.add_argument("--sessions", type=int, default=50)
    parser.add_argument("--simulation", type=float, default=10, help="the mean seconds that a run takes")
    parser.add_argument("--seconds", type=float, default=60)
    options = vars(parser.parse_args())
    figures = measure(options.pop("database"), **options)
    report(figures)
    sys.exit(figures["other errors"] > 0 or figures["results"] != figures["results stored"])
