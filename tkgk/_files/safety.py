"""Errors that name their file, and output that is written whole or not at all."""

import contextlib
import os
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path


class FileError(ValueError):
    """A file cannot be used. The message names it."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(f"{path}: {cause}")


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Blame the file for whatever a reader raises: each library fails in ways of its own."""
    if not path.is_file():
        raise FileError(path, "is a folder" if path.is_dir() else "no such file")
    if not path.stat().st_size:
        raise FileError(path, "the file is empty")
    try:
        yield
    except (FileError, ImportError):
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise FileError(path, f"cannot be read as {kind}; it may be cut short ({cause})") from error


def check_output(path: Path, suffixes: Iterable[str], taken: Iterable[Path]) -> None:
    """Refuse, before any work is done, an output that cannot be written or is another file."""
    if path.suffix.lower() not in suffixes:
        raise FileError(path, f"the name must end in one of {', '.join(suffixes)}")
    if path.is_dir() or not path.parent.is_dir():
        raise FileError(path, "is a folder" if path.is_dir() else "its folder does not exist")
    for other in taken:
        same = path.exists() and other.exists() and path.samefile(other)
        if same or path.resolve() == other.resolve():
            raise FileError(path, "this run also reads or writes that file; choose another name")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[Path]:
    """A name to write to, which becomes `path` only if the block ends well."""
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(6)}{path.suffix.lower()}")
    try:
        draft.touch()
        yield draft
        os.replace(draft, target)
    except OSError as error:
        raise FileError(path, f"cannot be written ({error.strerror or error})") from error
    finally:
        draft.unlink(missing_ok=True)
