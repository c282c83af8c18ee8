"""The rows and cells of a table as spreadsheets save it, with any delimiter."""

import csv
import io
import re
from collections.abc import Iterator
from typing import TypeAlias

from isodso.reference.formats.errors import InputError

# A row that is not empty, numbered as a spreadsheet shows it.
Row: TypeAlias = tuple[int, list[str]]

NEVER_CALCULATED = "(a formula that was never calculated)"
_DELIMITERS = ",;\t|"
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\xad"))
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+)")


class Exact(str):
    """A workbook's number, which no decimal mark can make ambiguous.

    `suffix` is what its number format adds to the digits, such as `kW` or `%`.
    """

    suffix = ""


def delimiters_of(text: str) -> str:
    """Those to try, starting with one that the file declares."""
    declared = re.match(r'\s*"?sep=([^\w\n"])', text, re.IGNORECASE)
    return (declared[1] if declared else "") + _DELIMITERS


def csv_rows(text: str, delimiter: str) -> Iterator[Row]:
    # An open quote swallows the rest of the file; this last line lets the check below see it.
    closed = f"{text}\n{delimiter * 4}"
    number = 0
    try:
        reader = csv.reader(io.StringIO(closed), delimiter=delimiter, skipinitialspace=True)
        for number, cells in enumerate(reader, 1):
            if any(line.count(delimiter) >= 4 for cell in cells for line in cell.split("\n")[1:]):
                raise InputError(f"row {number}: a quote is not closed, so it swallows later rows")
            if any(row := [cleaned(cell) for cell in cells]):
                yield number, row
    except csv.Error as error:
        raise InputError(f"row {number + 1}: not valid CSV ({error})") from None


def cleaned(cell: str) -> str:
    # Spaces that look alike must not make two aggregators of one.
    cell = re.sub(r"[^\S\n]+", " ", cell.translate(_INVISIBLE)).strip()
    # `="007"` is how exports keep a spreadsheet from turning text into a number.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def check_value(cell: str, place: str) -> None:
    if cell == NEVER_CALCULATED:
        raise InputError(
            f"{place}: holds a formula that was never calculated; "
            "open the workbook in a spreadsheet and save it"
        )
    if "\n" in cell or _SPREADSHEET_ERROR.fullmatch(cell):
        raise InputError(f"{place}: {cell[:40]!r} is not a value")
