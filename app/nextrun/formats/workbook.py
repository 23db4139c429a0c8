"""Reads the sheets of a workbook: xlsx, xls or ods.

A few kilobytes of workbook can describe gigabytes of cells, and the native reader aborts when it can't allocate them.
So it runs in a process of its own, which has a memory limit and takes the file on standard input.
"""

import io
import json
import subprocess
import sys
import zipfile
from contextlib import suppress

from nextrun.errors import InvalidError
from nextrun.formats.cells import Cell

MAX_UNPACKED_BYTES = 256 * 2**20
_MEMORY_BYTES = 2**30
_SECONDS = 120
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def read_sheets(data: bytes) -> dict[str, list[list[Cell]]]:
    """The rows of each visible sheet, from its cell A1."""
    if _unpacked_bytes(data) > MAX_UNPACKED_BYTES:
        raise InvalidError(f"the workbook unpacks to more than {MAX_UNPACKED_BYTES >> 20} MiB: save the sheet as CSV")
    command = [sys.executable, "-P", "-m", __name__]
    try:
        answer = subprocess.run(command, input=data, capture_output=True, timeout=_SECONDS, check=True).stdout
    except subprocess.SubprocessError:
        raise InvalidError("the workbook is damaged or spans too many cells: save the sheet as CSV") from None
    sheets: dict[str, list[list[Cell]]] | str = json.loads(answer)
    if isinstance(sheets, str):
        raise InvalidError(f"the workbook can't be read: {sheets}")
    return sheets


def _unpacked_bytes(data: bytes) -> int:
    if not data.startswith(_ZIP):
        return len(data)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InvalidError("the workbook is damaged or incomplete") from None


def _convert(data: bytes) -> str:
    """The sheets as a JSON object, or the reason for having none as a JSON string."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {
            sheet.name: [
                [float(cell) if type(cell) in (int, float) else str(cell) for cell in row]  # type: ignore[arg-type]
                for row in workbook.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            ]
            for sheet in workbook.sheets_metadata
            if sheet.visible == SheetVisibleEnum.Visible
        }
    except CalamineError as error:
        return json.dumps(str(error))
    return json.dumps(sheets)


if __name__ == "__main__":
    # Not every system has this limit.
    with suppress(ImportError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_BYTES, _MEMORY_BYTES))
    sys.stdout.write(_convert(sys.stdin.buffer.read()))
