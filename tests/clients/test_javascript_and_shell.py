"""What only one of these two clients has."""

import json
import re
import subprocess

from tests.clients.support import budget
from tests.support.docs import ROOT
from tests.support.processes import environment

OWN_LOOP = """
import * as nextrun from "%s";

const session = await new nextrun.Client().session(process.argv[1]);
const [first, second] = await session.ask(2);
await session.tell(first, [1.5, NaN], { metadata: { job: 881 } });
await session.tell(second, null, { failure: "diverged" });
await session.tell({ inputs: { x: 0.30000000000000004 } }, { z: 1e-50 });
const refusal = await session.tell({ inputs: { x: 7 } }, [1, 2]).catch((error) => error);
const reason = await session.run(({ x }) => new Float64Array([x, x]), { parallel: 3 });
const methods = [nextrun.Client.prototype, Object.getPrototypeOf(session)].flatMap(Object.getOwnPropertyNames);
console.log(JSON.stringify({ status: refusal.status, reason, exports: Object.keys(nextrun), methods }));
"""


def run(command, server, folder):
    variables = environment(NEXTRUN_SERVER=server.url)
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_javascript_asks_and_tells_and_its_types_declare_what_it_has(server, create, tmp_path):
    session = create(outputs=[{"name": "y"}, {"name": "z"}], **budget(7))
    script = OWN_LOOP % (ROOT / "clients/javascript/index.js").as_uri()
    seen = json.loads(run(["node", "--input-type=module", "-e", script, session.name], server, tmp_path))
    first, second, third, *_ = session.runs()
    assert (first["outputs"], first["metadata"], second["failure"]) == ({"y": 1.5, "z": None}, {"job": 881}, "diverged")
    assert (third["inputs"], third["outputs"]) == ({"x": 0.1 + 0.2}, {"y": None, "z": 1e-50})
    assert (seen["status"], seen["reason"], session.counts()) == (422, "max_runs", {"completed": 6, "failed": 1})

    types = (ROOT / "clients/javascript/index.d.ts").read_text()
    assert (
        sorted(re.findall(r"^export class (\w+)", types, re.M)) == seen["exports"] == ["Client", "ClientError", "Retry"]
    )
    assert set(re.findall(r"^  (\w+)\(", types, re.M)) == set(seen["methods"])


def test_the_shell_worker_keeps_values_as_text_and_reads_fortran(server, create, tmp_path):
    choice = "é b; rm {x} $(touch owned)"
    inputs = [{"name": "x", "low": 0, "high": 1}, {"name": "=1+1", "type": "choice", "values": [choice]}]
    session = create(inputs=inputs, outputs=[{"name": "y"}, {"name": "z"}], **budget(1))
    script = 'printf "%s\\n" "$@" > arguments; echo noise; echo "  1.5D-03  ****"; echo'
    words = ["-{x}-{run}", "{=1+1}", "{{x}} {other} {} {", ""]
    run([ROOT / "clients/shell/nextrun-worker", session.name, "sh", "-c", script, "sh", *words], server, tmp_path)
    (told,) = session.runs()
    x = told["inputs"]["x"]
    assert (tmp_path / "arguments").read_text().splitlines() == [f"-{x}-1", choice, f"{{{x}}} {{other}} {{}} {{", ""]
    assert told["outputs"] == {"y": 0.0015, "z": None}
