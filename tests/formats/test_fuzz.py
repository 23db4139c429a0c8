import math
import tomllib
from contextlib import suppress

from hypothesis import example, given, settings
from hypothesis import strategies as st

from nextrun.errors import InvalidError
from nextrun.formats.csv_runs import write_runs
from nextrun.formats.draft import draft_session
from nextrun.formats.results import read_results
from tests.formats.definitions import define

SESSION = define(["x", {"name": "kind", "type": "choice", "values": ["a", "-é"]}])
fuzz = settings(max_examples=200, deadline=None, derandomize=True, database=None)
finite = st.floats(allow_nan=False, allow_infinity=False)

headers = st.sampled_from(
    ["", "x,kind,y\n", "x y kind\n", "run;state;x;kind;y;failure\n", "#x\tY (m)\tkind\n", "run,y\n"]
)
pieces = st.sampled_from([*",;\t |\n\r\"'#%.-+eD*()ax015", "1,234", "1e999", "nan", "pending", "failed", "0,a,1\n"])
tables = st.builds(lambda header, body: header + "".join(body), headers, st.lists(pieces | st.text(max_size=2)))
files = st.binary() | st.builds(str.encode, tables, st.sampled_from(["utf-8", "utf-16", "utf-16-le"]))


@fuzz
@given(files, st.sampled_from([None, ".", ","]))
def test_any_file_is_read_or_refused_with_a_message(data, decimal):
    with suppress(InvalidError):
        found = read_results(data, SESSION, decimal=decimal)
        assert len(found.rows) == len(found.results)
        for result in found.results:
            assert "run" in result or SESSION.space.check(result["inputs"]) == result["inputs"]
            assert all(value is None or math.isfinite(value) for value in result.get("outputs", {}).values())


@fuzz
@given(files)
def test_any_file_gives_a_draft_in_toml_or_a_message(data):
    with suppress(InvalidError):
        assert tomllib.loads(draft_session(data, "d"))["outputs"]


messages = st.text(st.characters(codec="utf-8", exclude_characters="\0\ufeff\x1b"), min_size=1).filter(str.strip)


@fuzz
@given(st.lists(st.tuples(finite, finite, messages), max_size=4))
@example([(0.30000000000000004, 16777217.0, "x"), (1e-50, 1.234, "#")])
def test_written_runs_read_back_unchanged(rows):
    results, runs = [], []
    for x, y, failure in rows:
        for state, outcome in {"completed": {"outputs": {"y": y}}, "failed": {"failure": failure}}.items():
            results.append({"inputs": {"x": x, "kind": "-é"}} | outcome)
            runs.append({"id": len(results), "state": state} | results[-1])
    assert read_results(write_runs(SESSION, runs).encode(), SESSION).results == results


@fuzz
@given(
    st.lists(st.tuples(st.floats(0, 1), st.floats(-1e7, 1e7)), min_size=1, max_size=4),
    st.sampled_from([".0f", ".3f", ",.2f", ",.3f", "g", ".3e"]),
    st.sampled_from([",", ";", "\t", " "]),
    st.booleans(),
)
def test_numbers_in_any_local_style_are_read_right_or_refused(rows, style, separator, decimal_comma):
    marks = str.maketrans(".,", ",.") if decimal_comma else {}
    lines = [
        ["x", "kind", "y"],
        *([f"{x:{style}}".translate(marks), "a", f"{y:{style}}".translate(marks)] for x, y in rows),
    ]
    with suppress(InvalidError):
        found = read_results("\n".join(map(separator.join, lines)).encode(), SESSION)
        printed = [float(f"{y:{style}}".replace(",", "")) for _, y in rows]
        assert [result["outputs"]["y"] for result in found.results] == printed
