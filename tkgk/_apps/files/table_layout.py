"""Which rows and columns of a table hold its numbers."""

import re
from pathlib import Path
from typing import NamedTuple

from .safety import FileError
from .table_cells import Row, is_number, is_word

_NO_NAME = re.compile(r"(Unnamed: [\d.]+)?")  # pandas calls an index so that it has read back
_COUNTED_ROWS = 20  # that show row numbers: a sample of a long table has at least these in turn
_NO_UNITS = {"-", "%", ""}  # in a row of units that has no word
_DATE = re.compile(r"\d\d?\.\d\d?\.\d{4}")  # which could pass for a number with separators


class Layout(NamedTuple):
    top: int  # the first row of numbers
    columns: list[int]
    labels: list[int]  # the columns that name the rows, or hold notes
    is_top_in_doubt: bool  # its numbers may be the names of the columns


def is_header(cells: list[str]) -> bool:
    return any(map(is_word, cells)) and not any(map(is_number, cells))


def layout_of(path: Path, rows: list[Row], header: bool | None, row_labels: bool | None) -> Layout:
    """`header` and `row_labels` settle a first line and a first column of numbers."""
    top = 0
    while top < len(rows) and _is_heading(rows[top], rows[top + 1 : top + 3]):
        top += 1
    if 0 < top < len(rows) and set(rows[top].cells) <= _NO_UNITS and len(rows[top].cells) > 1:
        top += 1
    if top == len(rows):
        raise FileError(path, f"it holds no row of numbers; the last is {rows[-1].cells[:3]}")
    if not top and len(rows) > 1 and (header or _names_columns_by_numbers(*rows[:2])):
        top = 1
    headings, data = rows[:top], rows[top:]
    width = len(data[0].cells)

    labels = {k for k in range(width) if _is_text(data, k)} if headings or len(data) > 1 else set()
    if width > 1 and row_labels is not False:
        labels.update(range(_unnamed_labels(headings, data)))
    if (
        width > 1
        and 0 not in labels
        and (_has_row_numbers(path, headings, data) if row_labels is None else row_labels)
    ):
        labels.add(0)
    # A column that has a name is in use, however empty.
    named = [row for row in headings[-1:] if len(row.cells) == width]
    others = [k for k in range(width) if k not in labels] or list(range(width))
    used = [k for k in others if any(any(row.cells[k : k + 1]) for row in named + data)]
    columns = [k for k in others if not used or used[0] <= k <= used[-1]]
    if named and used:  # and one with neither a name nor an entry is only a gap
        columns = used

    is_counted = [data[0].cells[k] for k in columns] == _counted(len(columns))
    is_in_doubt = not top and header is None and len(data) > 1 and (is_counted or bool(labels))
    return Layout(top, columns, sorted(labels), is_in_doubt)


def _counted(count: int, first: int = 0) -> list[str]:
    return [str(k) for k in range(first, first + count)]


def _is_heading(row: Row, below: list[Row]) -> bool:
    """A title, a header or a row of units. Some of its cells may be numbers, such as 450."""
    cells = row.cells
    if is_header(cells) or (is_word(cells[0]) and any(is_header(r.cells) for r in below[:1])):
        return True
    # Only a word above a number shows that this is no row of data with a label or a note.
    under = below[-1].cells if below else []
    names = [is_word(cell) and is_number(other) for cell, other in zip(cells, under, strict=False)]
    return any(names) and (names[0] or 2 * sum(map(is_word, cells)) >= len(cells))


def _names_columns_by_numbers(first: Row, second: Row) -> bool:
    """Whether a line of numbers leaves a place above the labels of the rows."""
    if len(first.cells) == len(second.cells) - 1:
        return first.cells == _counted(len(first.cells)) and _is_indented(first, second)
    return len(first.cells) > 1 and not first.cells[0] and bool(second.cells[0])


def _is_indented(header: Row, row: Row) -> bool:
    """As pandas prints a frame: the first name starts beyond the label of the row."""
    return header.text.startswith(" " * (len(row.cells[0]) + 1)) and not row.text.startswith(" ")


def _is_text(data: list[Row], column: int) -> bool:
    cells = (cell for row in data for cell in row.cells[column : column + 1] if cell)
    is_filled = False
    for cell in cells:
        if not (is_word(cell) or _DATE.fullmatch(cell)):
            return False
        is_filled = True
    return is_filled


def _unnamed_labels(headings: list[Row], data: list[Row]) -> int:
    """How many first columns a header leaves unnamed. Several must hold only words or integers."""
    width, counts = len(data[0].cells), []
    for row in headings:
        count = next((k for k, cell in enumerate(row.cells) if not _NO_NAME.fullmatch(cell)), width)
        if len(row.cells) == width > count and all(row.cells[count:]):
            counts.append(count)
    count = next((count for count in counts if count < 2), counts[0] if counts else 0)
    cells = (cell for row in data for cell in row.cells[:count])
    return count if count < 2 or all(cell.isdecimal() or is_word(cell) for cell in cells) else 0


def _has_row_numbers(path: Path, headings: list[Row], data: list[Row]) -> bool:
    """Whether a first column of numbers only labels the rows, though no header has a gap for it."""
    first, width = data[0], len(data[0].cells)
    if not headings:
        return all(re.fullmatch(r'"\d+"[^"]*', row.text) for row in data)  # as R writes them
    if any(len(row.cells) == width and all(row.cells[1:]) for row in headings):
        return False
    if len(headings[-1].cells) != width - 1 or not first.cells[-1]:
        return False
    # The header is one name short, unless it is a title.
    header, labels = headings[-1], [row.cells[0] for row in data]
    is_quoted = first.text.startswith('"') and first.text.count('"') == 2  # as R writes them
    if is_quoted or _is_indented(header, first):
        return True
    is_counted = labels[:_COUNTED_ROWS] in [
        _counted(len(labels), k)[:_COUNTED_ROWS] for k in (0, 1)
    ]
    is_list = width > 2 and header.cells != header.text.split()  # of names between separators
    if is_counted and is_list:
        return True
    if is_counted or (is_list and all(map(str.isdecimal, labels))):
        raise FileError(
            path,
            f"line {header.number} is one name short of the {width} columns, so the first may "
            "number the rows; give --row-labels or --no-row-labels",
        )
    return False
