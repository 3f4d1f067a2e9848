"""The cells of a table: where a line is cut, which are numbers, and what their marks mean."""

import csv
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from .safety import FileError
from .text import parse_number

_IS_IN_USE = re.compile(r'(?!\s*[#%](?![A-Z/0]+[!?]|N/A)|"?sep=).*?[^\s,;"]')
_PART = r"\s*([-+]?(?:[\d.][-+\d.ed]*|nan|inf))\s*"
_PAIR = re.compile(rf'("[^"]*")|\({_PART},{_PART}\)', re.IGNORECASE)  # or a quoted cell
_TIME = r"\d+[-./]\d+[-./]\d+[ T]\d+:[\d:.]+"
# Excel's accounting format pads a cell on the right, may add a currency, and has a dash for zero.
_ACCOUNTING = re.compile(r" *(-?)[$€£¥]? *(?:(\([\d.,' ]+\)|-?\d[\d.,']*(?= ))|-(?=  )) *[$€£¥]? *")
_SPACED_CELL = re.compile(r'"[^"]*"|\S+')
_GROUP_MARKS = re.compile(r"(?<=\d)[.,' \N{RIGHT SINGLE QUOTATION MARK}](?=\d)")
# A spreadsheet's error, a missing value, or a number that is mistyped, or has a unit or a remark.
_NO_NAME = re.compile(
    r"[-+#].*|n/a|null|none|[$€£¥]? ?\.?\d[\d.,]* ?(?:[%$€£¥]|°?[^\W\d]{,3})|.* \d+[.,]\d+",
    re.IGNORECASE,
)
POINT, COMMA = "point", "comma"
ASK = "give --decimal comma or --decimal point"
_SIGNS = {POINT: ".", COMMA: ","}
_GROUPS = r"[-+]?[1-9]\d{{0,2}}(?P<mark>[{marks}])\d{{3}}(?:(?P=mark)\d{{3}})*(?:[{decimal}]\d*)?"
_OTHER_GROUP_MARKS = "' \N{RIGHT SINGLE QUOTATION MARK}"
_GROUPED = {
    POINT: re.compile(_GROUPS.format(marks="," + _OTHER_GROUP_MARKS, decimal=".")),
    COMMA: re.compile(_GROUPS.format(marks="." + _OTHER_GROUP_MARKS, decimal=",")),
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # thousands, or three decimals
_BRACKETED = re.compile(r"\((\d[\d.,' ]*)\)")


class Line(NamedTuple):
    number: int
    text: str


class Row(NamedTuple):
    number: int
    cells: list[str]
    text: str


def lines_in_use(numbered: Iterable[tuple[int, str]]) -> Iterator[Line]:
    """All but comments and empty lines. A pair such as (1.5, 2) is quoted, to keep it whole."""
    for number, text in numbered:
        if _IS_IN_USE.match(text):
            yield Line(number, _PAIR.sub(_quoted, text) if "(" in text else text)


def _quoted(pair: re.Match[str]) -> str:
    return pair[1] or f'"({pair[2]},{pair[3]})"'


def separator_of(lines: list[Line]) -> str:
    """From some lines below the header. Words in them may hold any separator."""
    texts = [
        re.sub(f'"[^"]*"|{_TIME}' if ":" in line.text else '"[^"]*"', "0", line.text.strip(" "))
        for line in lines
    ]
    numeric = [text for text in texts if not re.search("[a-zA-Z]{2}", text)] or texts[-1:]
    text = "\n".join(numeric)
    if re.search(r"(?<![a-zA-Z]);|;(?! *[a-zA-Z])", text):
        return ";"
    if re.search(r"[^,\s] *\t[ \t]*[^,\s]", text):
        return "\t"
    is_spaced = re.search(r"[\d.)] +[-+(]*[\d.]|\d[ij] +[-+(]*[\d.]", text)
    return " " if is_spaced or re.fullmatch(r"[^,]*\S +[-+]?[\d.][^,]*", text) else ","


def rows_of(lines: Iterable[Line], separator: str) -> Iterator[Row]:
    for number, text in lines:
        if separator == " ":
            cells = [cell.strip('"') for cell in _SPACED_CELL.findall(text)]
        elif '"' in text:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        else:
            cells = text.split(separator)
        if separator != " " and any(sign in text for sign in ("$", "€", "£", "¥", "-  ")):
            cells = list(map(_without_currency, cells))
        yield Row(number, list(map(str.strip, cells)), text)


def _without_currency(cell: str) -> str:
    return found[1] + (found[2] or "0") if (found := _ACCOUNTING.fullmatch(cell)) else cell


def is_number(cell: str) -> bool:
    """With any decimal mark, thousands separators or an accountant's brackets."""
    return _parses(cell) or _parses(_GROUP_MARKS.sub("", cell).strip("()"))


def _parses(cell: str) -> bool:
    try:
        parse_number(cell)
    except ValueError:
        return False
    return True


def is_word(cell: str) -> bool:
    return bool(cell) and not _NO_NAME.fullmatch(cell) and not is_number(cell)


def with_minus_signs(rows: list[Row], may_have_decimal_commas: bool) -> list[Row]:
    """An accountant writes (1,250) for -1250. But C++ and Fortran write (re,im)."""

    def is_pair(inside: str) -> bool:
        if any(pattern.fullmatch(inside) for pattern in _GROUPED.values()):
            return False
        return not (may_have_decimal_commas and re.fullmatch(r"\d+,\d+", inside))

    bracketed = [cell for row in rows if "(" in row.text for cell in row.cells if cell[:1] == "("]
    if not bracketed or any("," in cell and is_pair(cell[1:-1]) for cell in bracketed):
        return rows
    return [row._replace(cells=[_negated(cell) for cell in row.cells]) for row in rows]


def _negated(cell: str) -> str:
    return f"-{found[1]}" if (found := _BRACKETED.fullmatch(cell)) else cell


def mark_of(path: Path, rows: list[Row], separator: str, seen: str | None) -> str | None:
    """The decimal mark, if any cell has one. `seen` is that of the run's other tables."""
    doubtful = None
    for row in rows:
        for cell in row.cells:
            if cell[:1] == "(" or not ("." in cell or "," in cell):
                continue
            if not _EITHER.fullmatch(cell):
                grouped = (mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(cell))
                return next(grouped, POINT if "." in cell else COMMA)
            if doubtful is None or ("," in cell and "," not in doubtful[1]):
                doubtful = row.number, cell
    if doubtful is None:
        return None
    number, cell = doubtful
    mark, usual = COMMA if "," in cell else POINT, seen or (COMMA if separator == ";" else POINT)
    has_both = mark == COMMA and any("." in cell for row in rows for cell in row.cells)
    if mark != usual or has_both:
        raise FileError(path, f"{cell!r} on line {number} may be thousands or decimals; {ASK}")
    return mark


def plain_cells(path: Path, row: Row, mark: str) -> list[str]:
    """The cells with decimal points, and without thousands separators."""
    other, cells = "." if mark == COMMA else ",", []
    for cell in row.cells:
        if grouped := _GROUPED[mark].fullmatch(cell):
            cell = cell.replace(grouped["mark"], "")
        is_pair = cell[:1] == "(" and "," in cell and cell[-2:-1] not in "ij"
        if other in cell and not is_pair and re.search(r"\d", cell):
            raise FileError(
                path, f"line {row.number} has {cell!r}, but the decimal mark is a {mark}"
            )
        cells.append(cell if is_pair else cell.replace(_SIGNS[mark], "."))
    return cells
