import datetime
import io
import zipfile

import openpyxl
import pytest

from nextrun.errors import InvalidError
from nextrun.formats import workbook
from nextrun.formats.results import read_results
from tests.formats.definitions import define

LINE = define(["x"])


def saved(hidden=(), cells=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
        for cell in cells:
            sheet[cell] = 1
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_the_table_is_found_on_any_visible_sheet_and_below_a_title():
    runs = [["Runs"], [], [None, "X", "y"], [None, 0.125, 1.234], [], [None, "0,5", 16777217]]
    found = read_results(saved(notes=[["Read me"]], old=[["x", "y"], [0, 0]], runs=runs, hidden=["old"]), LINE)
    assert found.results == [
        {"inputs": {"x": 0.125}, "outputs": {"y": 1.234}},
        {"inputs": {"x": 0.5}, "outputs": {"y": 16777217}},
    ]
    assert (found.rows, found.ignored) == ([4, 6], [])


def test_two_sheets_with_runs_are_not_chosen_between():
    with pytest.raises(InvalidError, match="sheets 'May' and 'June'"):
        read_results(saved(May=[["x", "y"], [0, 1]], June=[["x", "y"], [1, 2]]), LINE)


def test_a_number_that_the_spreadsheet_made_a_date_is_refused():
    with pytest.raises(InvalidError, match="row 2, column 'y': '2024-05-01' is not a number"):
        read_results(saved(runs=[["x", "y"], [0, datetime.date(2024, 5, 1)]]), LINE)


def test_a_damaged_workbook_or_another_archive_is_refused():
    with pytest.raises(InvalidError, match="damaged"):
        read_results(saved(runs=[["x", "y"]])[:900], LINE)
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("runs.txt", "x y")
    with pytest.raises(InvalidError, match="can't be read"):
        read_results(file.getvalue(), LINE)


def test_the_unpacked_size_is_bounded(monkeypatch):
    data = saved(runs=[["x", "y"]] + [[0, 1]] * 1000)
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 2 * len(data))
    with pytest.raises(InvalidError, match="unpacks to more than"):
        read_results(data, LINE)


def test_a_small_file_that_spans_gigabytes_of_cells_is_refused():
    with pytest.raises(InvalidError, match="too many cells"):
        read_results(saved(runs=[["x", "y"], [0, 1]], cells=["XFD6000"]), LINE)
