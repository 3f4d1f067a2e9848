"""The decimal mark of a table, its thousands separators, and an accountant's brackets."""

import re
from pathlib import Path

from .safety import FileError
from .table_cells import Row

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
