"""Cuts the lines of a table into cells, and tells numbers from words."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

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
