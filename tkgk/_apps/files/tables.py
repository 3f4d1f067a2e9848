"""CSV and other tables of text, as spreadsheets, MATLAB, R, pandas and numpy write them.

A sample of the lines shows the layout, and numpy reads the bulk. A table that it refuses is read
cell by cell, which takes more kinds of number, and finds the line of a fault.
"""

import itertools
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .safety import FileError, cut_short
from .table_cells import (
    ASK,
    COMMA,
    POINT,
    Line,
    Row,
    is_number,
    lines_in_use,
    mark_of,
    plain_cells,
    rows_of,
    separator_of,
    with_minus_signs,
)
from .table_layout import Layout, is_header, layout_of
from .text import parse_numbers, read_text

_HEAD = 60  # lines at the start, which show the layout
_TAIL = 20  # lines at the end, and so below any header, that show the separator
_NUMBER_WITH_COMMA = re.compile(
    r"\s*[-+]?(\d+|[1-9]\d{,2}([.' ]\d{3})+)(,\d+)?(e[-+]?\d+)?\s*", re.IGNORECASE
)
# No two integers are written as 1,05 or -0,5, or as 1,5E-07.
_NO_PAIR = re.compile(r".*(,0\d|-0,|e)", re.IGNORECASE)


class _Dialect(NamedTuple):
    separator: str
    layout: Layout
    mark: str | None
    width: int
    rows: list[Row]  # of numbers, with only their columns


class TableReader:
    """Reads the tables of one run. Where one leaves its decimal mark open, those before decide.

    `in_doubt` has the tables whose first row, which is kept, may be a header of numbers.
    """

    def __init__(
        self, decimal: str | None = None, header: bool | None = None, row_labels: bool | None = None
    ) -> None:
        self._given = self._seen = decimal
        self._header, self._row_labels = header, row_labels
        self.in_doubt: set[Path] = set()
        self._gap = ""  # what an empty cell stands for

    def read(self, path: Path, may_be_vector: bool, may_have_gaps: bool = False) -> np.ndarray:
        """A matrix, with NaN in any gaps. Unless it `may_be_vector`, 1,5 is two columns."""
        texts, self._gap = read_text(path).split("\n"), "nan" if may_have_gaps else ""
        if may_have_gaps:  # as pandas writes one in a single column
            texts = ["nan" if text == '""' else text for text in texts]
        dialect, matrix = self._in_bulk(path, texts, may_be_vector) or self._by_cell(
            path, texts, may_be_vector
        )
        usual = {";": COMMA, ",": POINT if dialect.width > 1 else None}.get(dialect.separator)
        self._seen = self._given or dialect.mark or usual or self._seen
        if dialect.layout.is_top_in_doubt:
            self.in_doubt.add(path)
        return matrix

    def _in_bulk(
        self, path: Path, texts: list[str], may_be_vector: bool
    ) -> tuple[_Dialect, np.ndarray] | None:
        """None for a short table, or if the sample leaves a doubt or numpy refuses the rest."""
        head = list(itertools.islice(lines_in_use(enumerate(texts, 1)), _HEAD))
        backwards = zip(range(len(texts), 0, -1), reversed(texts), strict=True)
        tail = list(itertools.islice(lines_in_use(backwards), _TAIL))[::-1]
        if len(head) < _HEAD or tail[0].number <= head[-1].number:
            return None
        try:
            dialect = self._dialect(path, head + tail, may_be_vector)
            body = texts[dialect.rows[0].number - 1 : tail[-1].number]
            return dialect, self._load(body, dialect)
        except ValueError:
            return None

    def _load(self, body: list[str], dialect: _Dialect) -> np.ndarray:
        separator, (_, columns, labels, _), mark, width, _ = dialect
        usual = self._seen or (COMMA if separator == ";" else POINT)
        if mark == COMMA or (mark is None and usual == COMMA):
            # Points become commas, which numpy refuses: they are for thousands, or a fault.
            swap = str.maketrans(".,", "!." if separator != "," else "!,")
            body = "\n".join(body).translate(swap).split("\n")
        converters: dict[int | str, Any] = dict.fromkeys(set(range(width)) - set(columns), _blank)
        converters |= dict.fromkeys(labels, len)
        matrix = np.loadtxt(
            body,
            comments=None,
            delimiter=None if separator == " " else separator,
            converters=converters,
            ndmin=2,
            quotechar='"',
        )
        return matrix[:, columns] if converters else matrix

    def _by_cell(
        self, path: Path, texts: list[str], may_be_vector: bool
    ) -> tuple[_Dialect, np.ndarray]:
        lines = list(lines_in_use(enumerate(texts, 1)))
        if not lines:
            raise FileError(path, "it holds no numbers")
        dialect = self._dialect(path, lines, may_be_vector, is_last_line_ended=not texts[-1])
        rows = (
            row._replace(cells=[cell or self._gap for cell in row.cells]) for row in dialect.rows
        )
        return dialect, np.array([_numbers(path, row, dialect.mark) for row in rows])

    def _dialect(
        self, path: Path, lines: list[Line], may_be_vector: bool, is_last_line_ended: bool = True
    ) -> _Dialect:
        separator = separator_of(lines[-_TAIL:])
        if separator in ", " and self._is_one_column(path, lines, may_be_vector, separator):
            separator = ";"
        rows = list(rows_of(lines, separator))
        layout = layout_of(path, rows, self._header, self._row_labels)
        width = len(rows[layout.top].cells)
        rows = _columns(path, rows[layout.top :], layout, is_last_line_ended)
        rows = with_minus_signs(rows, separator == ";" or self._seen == COMMA)
        mark = self._given or mark_of(path, rows, separator, self._seen)
        return _Dialect(separator, layout, mark, width, rows)

    def _is_one_column(
        self, path: Path, lines: list[Line], may_be_vector: bool, separator: str
    ) -> bool:
        """Whether the commas are decimal. With one column there are no semicolons to show that."""
        top = next((k for k, row in enumerate(rows_of(lines, ",")) if not is_header(row.cells)), 0)
        data = [line.text for line in lines[top:]]
        has_commas = any("," in line for line in data)
        if not (has_commas and all(map(_NUMBER_WITH_COMMA.fullmatch, data))):
            return False
        if separator == " ":  # only a single name above shows that spaces separate thousands
            return bool(top) and len(lines[top - 1].text.split()) == 1
        if self._given is not None:
            return self._given == COMMA
        if top:
            return "," not in lines[top - 1].text
        if any("," in line and _NO_PAIR.match(line) for line in data):
            return True
        if self._seen is None and may_be_vector:
            sample = next(line for line in lines if "," in line.text)
            raise FileError(
                path, f"{sample.text!r} on line {sample.number} may be one number or two; {ASK}"
            )
        return self._seen == COMMA


def _blank(cell: str) -> float:
    """For a column that is empty in the sample."""
    if cell.strip():
        raise ValueError(cell)
    return 0


def _columns(path: Path, rows: list[Row], layout: Layout, is_last_line_ended: bool) -> list[Row]:
    """Only the columns of numbers. Notes and empty cells on their right may be left off."""
    width, end = len(rows[0].cells), layout.columns[-1] + 1
    labels = set(layout.labels)
    for row in rows:
        beyond = (cell for k, cell in enumerate(row.cells[end:], end) if k not in labels)
        if len(row.cells) < end or any(beyond):
            fault = (
                f"line {row.number} has {len(row.cells)} columns, "
                f"but line {rows[0].number} has {width}"
            )
            is_cut = row is rows[-1] and len(row.cells) < end and not is_last_line_ended
            raise cut_short(path, fault) if is_cut else FileError(path, fault)
    if len(layout.columns) == width == max(len(row.cells) for row in rows):
        return rows
    return [row._replace(cells=[row.cells[k] for k in layout.columns]) for row in rows]


def _numbers(path: Path, row: Row, mark: str | None) -> np.ndarray:
    try:
        if mark != COMMA:
            return np.array(list(map(float, row.cells)))
    except ValueError:
        pass
    cells = plain_cells(path, row, mark or POINT)
    try:
        return np.array(parse_numbers(cells))
    except ValueError:
        wrong = next((cell for cell in row.cells if not is_number(cell)), ",".join(row.cells))
        what = repr(wrong[:40]) if wrong else "an empty cell"
        advice = "; if that line is a header, give --header" * (row.number == 1 and bool(wrong))
        raise FileError(
            path, f"line {row.number} has {what} in place of a number{advice}"
        ) from None


def write_table(path: Path, matrix: np.ndarray, decimal: str | None) -> None:
    """With every digit, and complex numbers as 1+2j."""
    separator = {".csv": ";" if decimal == COMMA else ",", ".tsv": "\t"}.get(path.suffix, " ")
    with path.open("w", encoding="ascii", newline="\n") as stream:
        for row in matrix:
            line = separator.join(str(value).strip("()") for value in row)
            stream.write((line.replace(".", ",") if decimal == COMMA else line) + "\n")
