"""Runs exported source away from nextrun: Python in a process that can't import it, and C through a compiler."""

import json
import subprocess
import sys

import numpy as np

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-Wtrigraphs", "-Werror"]

_PYTHON_CALLER = """
import json, sys
sys.modules.update(nextrun=None, scipy=None, numba=None)
import exported
answer = exported.predict(json.load(sys.stdin))
json.dump([answer["extrapolated"].tolist(), *(each.tolist() for each in answer["outputs"].values())], sys.stdout)
"""

_C_CALLER = """
#include <stdio.h>
int PREDICT(const double *inputs, double *outputs);
int main(void)
{
    double inputs[INPUTS], outputs[OUTPUTS];
    for (;;) {
        for (int i = 0; i < INPUTS; i++)
            if (scanf("%lf", &inputs[i]) != 1)
                return 0;
        printf("%d", PREDICT(inputs, outputs));
        for (int i = 0; i < OUTPUTS; i++)
            printf(" %.17g", outputs[i]);
        puts("");
    }
}
"""


def run_python(source, points, folder):
    """A row per point: whether it is extrapolated, then the outputs."""
    (folder / "exported.py").write_text(source, encoding="utf-8")
    columns = {name: [point[name] for point in points] for name in points[0]}
    return np.array(json.loads(_run([sys.executable, "-Werror", "-c", _PYTHON_CALLER], folder, json.dumps(columns)))).T


def run_c(source, function, rows, outputs, folder):
    """A row per point: what the function returned, then the outputs."""
    (folder / "exported.c").write_text(source, encoding="utf-8")
    (folder / "caller.c").write_text(_C_CALLER)
    defined = [f"-DPREDICT={function}", f"-DINPUTS={len(rows[0])}", f"-DOUTPUTS={outputs}"]
    _run(["cc", *STRICT, "-c", "exported.c"], folder)
    _run(["cc", *defined, "caller.c", "exported.o", "-o", "caller", "-lm"], folder)
    printed = _run([folder / "caller"], folder, " ".join(repr(float(each)) for row in rows for each in row))
    return np.array([line.split() for line in printed.splitlines()], dtype=float)


def _run(command, folder, given=""):
    done = subprocess.run(command, cwd=folder, input=given, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout
