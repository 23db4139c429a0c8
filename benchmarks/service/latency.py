"""How quickly a prepared point is read, and how much a large fit slows other requests. Needs a quiet machine.

python -m benchmarks.service.latency
"""

import argparse
import itertools
import random
import time

from benchmarks.service.common import SURFACE, Wire, new_database, percentiles, report, simulate
from tests.support.processes import ServerProcess

# Requests come at this pace, so that the client does not itself keep a CPU busy.
PAUSE_SECONDS = 0.005

chance = random.Random(0)


def results(count):
    points = [{name: chance.random() for name in "abc"} for _ in range(count)]
    return {"results": [{"inputs": point, "outputs": simulate(point)} for point in points]}


def timed(wire, method, path, body=None):
    time.sleep(PAUSE_SECONDS)
    started = time.perf_counter()
    wire.call(method, path, body)
    return time.perf_counter() - started


def prepared_point(wire, samples):
    wire.call("POST", "/v1/sessions", SURFACE | {"name": "small"})
    wire.call("POST", "/v1/sessions/small/results", results(210))
    wire.call("GET", "/v1/sessions/small/next")
    pairs = [(timed(wire, "GET", "/healthz"), timed(wire, "GET", "/v1/sessions/small/next")) for _ in range(samples)]
    health, point = (percentiles(times)[0] for times in zip(*pairs, strict=True))
    return {
        "/healthz, median (ms)": health,
        "GET next, median (ms)": point,
        "GET next over /healthz (to reach: 3)": round(point / health, 2),
    }


def during_a_fit(wire, samples, runs, emulator):
    """The results that are timed go to the session being fitted, or when idle to a tiny one whose fit has ended."""

    def sample(name):
        return timed(wire, "GET", "/healthz"), timed(wire, "POST", f"/v1/sessions/{name}/results", results(1))

    def settle(name):
        wire.call("GET", f"/v1/sessions/{name}")
        time.sleep(0.02)

    idle, busy = [], []
    for number in range(samples):
        name = f"idle-{number // 5}"
        wire.call("POST", "/v1/sessions", SURFACE | {"name": name, "stop": {"max_runs": 1}})
        settle(name)
        idle.append(sample(name))

    for number in itertools.count():
        name = f"large-{number}"
        wire.call("POST", "/v1/sessions", SURFACE | {"name": name, "emulator": {"name": emulator}})
        wire.call("POST", f"/v1/sessions/{name}/results", results(runs))
        while len(busy) < samples and wire.call("GET", f"/v1/sessions/{name}?wait=0")["results"] < runs:
            busy.append(sample(name))
        if len(busy) >= samples:
            break
        settle(name)

    figures = {}
    for index, request in enumerate(("/healthz", "telling")):
        calm, loaded = (percentiles([pair[index] for pair in pairs]) for pairs in (idle, busy))
        figures[f"{request} idle, median and 99th percentile (ms)"] = calm
        figures[f"{request} in a fit, median and 99th percentile (ms)"] = loaded
        figures[f"{request}, ratio of 99th percentiles (to reach: 5)"] = round(loaded[1] / calm[1], 2)
    return figures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--database", choices=["sqlite", "postgresql"], default="sqlite")
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--emulator", default="kriging")
    options = parser.parse_args()
    with new_database(options.database) as (database, _), ServerProcess(database) as server:
        wire = Wire(server.url)
        figures = prepared_point(wire, options.samples)
        report(figures | during_a_fit(wire, options.samples, options.runs, options.emulator))
