"""Matrix Market files, in their common dialects.

SciPy parses the entries, but only after a check of each line, and as a general matrix: it would
take "1,5" for 1, fill a short symmetric array with zeros, and add up both triangles.
"""

import io
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse

from ... import _core
from .safety import FileError, cut_short
from .scipy_readers import mmread
from .text import BARE_EXPONENT, read_ascii

_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?|\d*\.\d+[-+]\d{3}|nan|inf(?:inity)?)"
_NOT_FOR_SCIPY = re.compile(r"[d%]|(?<!e)\+|\d-")
_HEAD = r"\s*%+[ \t]*matrixmarket([^\n]*)\n?(?:[ \t]*(?:%[^\n]*)?\n)*([^\n%]*)"
_REAL_FIELDS = "real", "double", "float", "single", "integer", "unsigned-integer"
_VALUES = {"pattern": 0, "complex": 2, **dict.fromkeys(_REAL_FIELDS, 1)}
_SYMMETRIES = "general", "symmetric", "skew-symmetric", "hermitian"
_MIRROR_ERROR = 1e-12  # both triangles may have been rounded apart


class _Header(NamedTuple):
    is_sparse: bool
    values: int  # for each entry
    symmetry: str
    shape: tuple[int, int]
    entries: int


def read_matrix_market(path: Path) -> Any:
    """A dense or sparse matrix. A vector comes as a column."""
    data = read_ascii(path)
    head = re.match(_HEAD.encode(), data, re.IGNORECASE)
    if head is None:
        raise FileError(path, "it does not start with %%MatrixMarket")
    words, sizes = (part.decode().lower().split() for part in head.groups())
    header = _header(path, words, sizes)
    indices = (1 if "vector" in words else 2) if header.is_sparse else 0
    fields = [r"\d+"] * indices + [_NUMBER] * header.values
    start = data.find(b"\n", head.end()) % (len(data) + 1)  # the end, if no line follows
    body: bytes | memoryview = memoryview(data)[start:]
    forms, count = _core.line_forms(body)
    if _faulty_line(fields).search(forms.decode().lower()):
        _check_lines(path, data.decode().lower(), start, fields)
    if indices == 1 or _NOT_FOR_SCIPY.search(forms.decode().lower()):
        body = _for_scipy(str(body, "ascii"), is_vector=indices == 1).encode()

    (m, l), symmetry = header.shape, header.symmetry
    is_whole_array = not header.is_sparse and count == m * l
    if count != header.entries and not is_whole_array:
        fault = f"it has {count} entries, but its header calls for {header.entries}"
        raise cut_short(path, fault) if count < header.entries else FileError(path, fault)

    field = ("pattern", "real", "complex")[header.values]
    kind, size = ("coordinate", f"{m} {l} {count}") if header.is_sparse else ("array", f"{count} 1")
    plain_head = f"%%MatrixMarket matrix {kind} {field} general\n{size}".encode()
    listed = mmread(io.BytesIO(b"".join([plain_head, body, b"\n"])))
    if is_whole_array:
        listed = listed.reshape(l, m).T
    elif not header.is_sparse:
        entries, listed = listed[:, 0], np.zeros((m, l), listed.dtype)
        listed.T[np.triu_indices(m, int(symmetry == "skew-symmetric"))] = entries
    return listed if symmetry == "general" else _completed(path, listed, symmetry)


def _header(path: Path, words: list[str], sizes: list[str]) -> _Header:
    words = [*words, "general"] if len(words) == 3 else words
    allowed = ("matrix", "vector"), ("coordinate", "array"), tuple(_VALUES), _SYMMETRIES
    for word, choices in zip([*words, "", "", "", ""], allowed, strict=False):
        if word not in choices:
            raise FileError(path, f"its first line has {word!r} for one of {', '.join(choices)}")
    is_sparse, symmetry = words[1] == "coordinate", words[3]
    if not sizes:
        raise cut_short(path, "it has no line of sizes")
    if words[0] == "vector" and len(sizes) == 1 + is_sparse:
        sizes = [sizes[0], "1", *sizes[1:]]
    if len(sizes) != 2 + is_sparse or not all(size.isdecimal() for size in sizes):
        raise FileError(path, f"its sizes are {' '.join(sizes)!r}, not {2 + is_sparse} integers")
    m, l = int(sizes[0]), int(sizes[1])
    if symmetry != "general" and m != l:
        raise FileError(path, f"it is called {symmetry}, but is {m} x {l}")
    if is_sparse:
        entries = int(sizes[2])
    elif symmetry == "general":
        entries = m * l
    else:
        entries = m * (m - 1 if symmetry == "skew-symmetric" else m + 1) // 2
    return _Header(is_sparse, _VALUES[words[2]], symmetry, (m, l), entries)


def _for_scipy(body: str, is_vector: bool) -> str:
    """Without comments, plus signs or Fortran's exponents, and with two indices for an entry."""
    body = re.sub(r"%.*", "", body).lower().replace("d", "e")
    body = BARE_EXPONENT.sub("e", body).replace("+", "")
    return re.sub(r"(\n[ \t]*\d+)", r"\1 1", body) if is_vector else body


def _faulty_line(fields: list[str]) -> re.Pattern[str]:
    entry = r"[ \t]+".join(fields)
    return re.compile(rf"\n(?![ \t]*(?:{entry}[ \t]*)?(?:[\n%]|\Z))([^\n]*)", re.ASCII)


def _check_lines(path: Path, text: str, start: int, fields: list[str]) -> None:
    """Refuse the first line that is no entry."""
    if found := _faulty_line(fields).search(text, start):
        line = text.count("\n", 0, found.end()) + 1
        fault = f"line {line} is {found[1][:40]!r}, but needs {len(fields)} plain numbers"
        is_unfinished = found.end() == len(text) and (
            len(found[1].split()) < len(fields) or text.endswith(("e", "+", "-"))
        )
        raise cut_short(path, fault) if is_unfinished else FileError(path, fault)


def _completed(path: Path, listed: Any, symmetry: str) -> Any:
    """The matrix of which `listed` has one entry of each mirrored pair, or else both of all."""
    is_sparse = scipy.sparse.issparse(listed)
    if is_sparse:
        listed = scipy.sparse.csr_array(listed)
        strict = scipy.sparse.csr_array(
            scipy.sparse.tril(listed, -1) + scipy.sparse.triu(listed, 1)
        )
    else:
        strict = listed - np.diag(listed.diagonal())
    if symmetry == "skew-symmetric" and listed.diagonal().any():
        raise FileError(path, "it is called skew-symmetric, but has entries on its diagonal")
    mirror = strict.T.conj() if symmetry == "hermitian" else strict.T
    mirror = -mirror if symmetry == "skew-symmetric" else mirror
    if not ((strict != 0) * (mirror != 0)).sum():
        return listed + mirror
    if abs(strict - mirror).max() > _MIRROR_ERROR * abs(strict).max():
        raise FileError(
            path, f"it is called {symmetry}, but lists both triangles, and they do not agree"
        )
    return listed


def write_matrix_market(path: Path, matrix: np.ndarray) -> None:
    with path.open("wb") as stream:
        scipy.io.mmwrite(stream, matrix, symmetry="general")
