"""Octave's default format: text, with lines such as "# name: A" and "# rows: 2" before the data."""

import functools
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from .safety import FileError, cut_short
from .text import parse_numbers, read_bytes
from .variables import ARRAY, CELL, STRUCT, Variable, Variables, as_class, is_row_or_column

SIGNATURE = re.compile(rb"^[#%] name: .*\n[#%] type: ", re.MULTILINE)
_START = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)
_FACT = re.compile(r"^[#%] (\w+): (.*)\n", re.MULTILINE)
_NUMERIC = re.compile(r".*(scalar|matrix|range)|bool")
_CONTAINERS = "scalar struct", "struct", "class", "function handle"


class _Parser:
    def __init__(self, path: Path) -> None:
        # Latin-1, since the lengths of strings are in bytes.
        self._path, self._text = path, read_bytes(path).decode("latin-1").replace("\r\n", "\n")
        self._at = 0

    def has_more(self) -> bool:
        return _START.search(self._text, self._at) is not None

    def variable(self) -> tuple[str, Variable]:
        """Take the next variable, with all that it contains."""
        start = _START.search(self._text, self._at)
        if start is None:
            raise cut_short(self._path, "it ends inside a cell or a struct")
        name, kind, self._at = start[1], start[2], start.end()
        if kind.endswith("string"):
            self._skip_string()
            return name, Variable("char")
        after = _START.search(self._text, self._at)
        body = self._text[self._at : after.start() if after else None]
        facts = dict(_FACT.findall(body))
        words = re.sub(r"(?m)^[#%].*", "", body).split()
        shape = (int(facts.get("rows", 1)), int(facts.get("columns", 1)))
        axes = int(facts.get("ndims", 0))
        sides, words = tuple(map(int, words[:axes])) or shape, words[axes:]

        if kind == "cell":
            items = [self.variable()[1] for _ in range(math.prod(sides))]
            return name, Variable(CELL, items.copy if is_row_or_column(sides) else list)
        if kind in _CONTAINERS:
            fields = dict(self.variable() for _ in range(int(facts.get("length", 0))))
            return name, Variable(
                STRUCT if kind == "scalar struct" else f"Octave {kind}", fields.copy
            )
        if not _NUMERIC.fullmatch(kind):
            return name, Variable(kind)
        count = _count(kind, sides, facts)
        if len(words) != count or not body.endswith("\n"):
            fault = f"{name!r} has {len(words)} numbers for {count}, or an unfinished line"
            is_cut = after is None and len(words) <= count
            raise cut_short(self._path, fault) if is_cut else FileError(self._path, fault)
        return name, Variable(ARRAY, functools.partial(_array, kind, sides, facts, words))

    def _skip_string(self) -> None:
        """Its rows may hold anything, so they are skipped by their lengths."""
        while (fact := _FACT.match(self._text, self._at)) and fact[1] in ("elements", "length"):
            self._at = fact.end() + (int(fact[2]) + 1 if fact[1] == "length" else 0)


def _count(kind: str, shape: tuple[int, ...], facts: dict[str, str]) -> int:
    if "sparse" in kind:
        return 3 * int(facts.get("nnz", 1))
    if "permutation" in kind:
        return int(facts.get("size", 1))
    if "range" in kind:
        return 3
    return min(shape) if "diagonal" in kind else math.prod(shape)


def _array(kind: str, shape: tuple[int, ...], facts: dict[str, str], words: list[str]) -> Any:
    numbers = as_class(np.array(parse_numbers(words)), "f4" if "float" in kind else "f8")
    if "sparse" in kind:
        rows, columns = (numbers[k::3].real.astype(np.int64) - 1 for k in range(2))
        return scipy.sparse.csc_array((numbers[2::3], (rows, columns)), shape)
    if "permutation" in kind:
        rows = np.eye(len(numbers))[numbers.astype(np.int64) - 1]
        return rows.T if facts.get("orient") == "c" else rows
    if "range" in kind:
        base, limit, step = numbers
        steps = math.floor((limit - base) / step * (1 + 4 * np.finfo(float).eps))
        return (base + step * np.arange(steps + 1))[None]
    if "diagonal" in kind:
        matrix = np.zeros(shape, numbers.dtype)
        np.fill_diagonal(matrix, numbers)
        return matrix
    return numbers.reshape(shape, order="F" if "ndims" in facts else "C")


def read_octave(path: Path) -> Variables:
    parser, variables = _Parser(path), {}
    while parser.has_more():
        name, variables[name] = parser.variable()
    return variables
