"""Text files as editors and spreadsheets save them, and numbers as programs spell them."""

import codecs
import gzip
import re
import unicodedata
from pathlib import Path

GZIP = b"\x1f\x8b"
# Where Fortran leaves out the E, to make room for three digits: 0.3-114.
BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[-+]\d{3}(?!\S))")
# A space that does not break separates thousands, and not columns.
_UNBROKEN_NUMBER = re.compile("(?<![0-9.,])[1-9][0-9]{,2}(?:[\xa0\u202f][0-9]{3})+(?![0-9])")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN_FORMS = {
    "\r\n": "\n",
    "\r": "\n",
    "\N{MINUS SIGN}": "-",
    "\N{ZERO WIDTH NO-BREAK SPACE}": "",
    "\x1a": "",  # the end of a file under DOS
}


def read_bytes(path: Path) -> bytes:
    """The contents of a file, which may be gzipped."""
    data = path.read_bytes()
    return gzip.decompress(data) if data.startswith(GZIP) else data


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if re.match(rb"(?:[^\0]\0){2}", data):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(?:\0[^\0]){2}", data) else "utf-8"


def read_text(path: Path) -> str:
    """The text, with plain digits, spaces, minus signs and line ends."""
    data = read_bytes(path)
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        if _encoding(data) != "utf-8":
            raise
        text = data.decode("cp1252", "replace")  # code pages agree on numbers, which is all we use
    if "\0" in text:
        raise ValueError("it is not text")
    if not text.isascii():
        text = _UNBROKEN_NUMBER.sub(lambda found: "'".join(found[0].split()), text)
        text = unicodedata.normalize("NFKC", text)
    for form, plain in _PLAIN_FORMS.items():
        if form[0] in text:  # one character is found many times faster than two
            text = text.replace(form, plain)
    return text


def read_ascii(path: Path) -> bytes:
    """The same text, with a question mark for all but ASCII. Most files need no decoding."""
    data = read_bytes(path)
    if data.isascii() and not any(odd in data for odd in (b"\0", b"\r", b"\x1a")):
        return data
    return read_text(path).encode("ascii", "replace")


def parse_number(word: str) -> float | complex:
    """A number as numpy, MATLAB, Octave or Fortran writes it. Raises ValueError for all else."""
    if word.strip() == "NA":  # Na is sodium
        return float("nan")
    word = word.strip().lower()
    if word in ("true", "false"):
        return float(word == "true")
    if pair := re.fullmatch(r"\((.*),(.*)\)", word):
        return complex(parse_number(pair[1]), parse_number(pair[2]))
    word = re.sub(r"(?<=[\d.])d", "e", word)
    if "." in word:
        word = BARE_EXPONENT.sub("e", word)
    if re.search(r"[\d.fn][ij]\)?$", word):
        word = re.sub(r"i(?=\)?$)", "j", word)
        return complex(re.sub(r"\s*([-+])\s*", r"\1", word).replace("+-", "-"))
    return float(word)


def parse_numbers(words: list[str]) -> list[float | complex]:
    try:
        return list(map(float, words))
    except ValueError:
        return list(map(parse_number, words))
