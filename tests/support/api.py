"""Plain HTTP calls on one session, with nothing of our own client in between."""

import math
import secrets

import httpx

LINE = {
    "inputs": [{"name": "x", "low": 0, "high": 1}],
    "outputs": [{"name": "y"}],
    "emulator": {"name": "kriging"},
    "criterion": {"name": "vigf"},
}


def wave(inputs):
    return {"y": math.sin(6 * inputs["x"]) + inputs["x"]}


def connect(url, token=None):
    return httpx.Client(base_url=url, timeout=120, headers={"Authorization": f"Bearer {token}"} if token else {})


def create(http, **definition):
    """A session under a new name, by default with one input x in [0, 1] and one output y."""
    definition = {"name": f"s-{secrets.token_hex(4)}"} | LINE | definition
    response = http.post("/v1/sessions", json=definition)
    assert response.status_code == 201, response.text
    return Session(http, definition["name"])


def refusal(response, status):
    """The `detail` of a problem document that must have this status."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["status"] == status
    return response.json()["detail"]


class Session:
    def __init__(self, http, name):
        self.http, self.name, self.path = http, name, f"/v1/sessions/{name}"

    def send(self, verb, route="", json=None, *, content=None, **params):
        return self.http.request(verb, self.path + route, json=json, content=content, params=params)

    def call(self, verb, route="", json=None, **params):
        """The answer of a call that must succeed. A slow machine may need it repeated."""
        for _ in range(4):
            if (response := self.send(verb, route, json, **params)).status_code != 202:
                break
        assert response.status_code == 200, response.text
        return response.json()

    def status(self, **params):
        return self.call("GET", **params)

    def counts(self):
        return {state: count for state, count in self.status(wait=0)["counts"].items() if count}

    def ask(self, count=1, worker="worker", **body):
        return self.call("POST", "/next", {"worker": worker, "count": count, **body})["runs"]

    def peek(self, count=1):
        return self.call("GET", "/next", count=count)["runs"]

    def tell(self, *results, **params):
        return self.call("POST", "/results", {"results": results}, **params)

    def tell_at(self, *xs, simulate=wave):
        return self.tell(*({"inputs": {"x": x}, "outputs": simulate({"x": x})} for x in xs))

    def finish(self, runs, simulate=wave):
        return self.tell(*({"run": run["id"], "outputs": simulate(run["inputs"])} for run in runs))

    def work(self, rounds, count=1, simulate=wave):
        """Asks and tells, and returns the points."""
        points = []
        for _ in range(rounds):
            runs = self.ask(count)
            self.finish(runs, simulate)
            points += [run["inputs"] for run in runs]
        return points

    def runs(self):
        found, after = [], 0
        while after is not None:
            page = self.call("GET", "/runs", after=after)
            found, after = found + page["runs"], page["after"]
        return found

    def predict(self, *points):
        return self.call("POST", "/predictions", {"points": points})["predictions"]

    def mean_at(self, x):
        return self.predict({"x": x})[0]["outputs"]["y"]["mean"]
