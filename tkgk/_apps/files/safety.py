"""Errors that name their file, and output that is written whole or not at all."""

import contextlib
import os
import secrets
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

# What the readers of pictures, HDF5, gzip and numpy say of a file that ends too soon.
_SIGNS_OF_A_CUT = "truncated", "ended before", "greater than file size", "eof: reading"


class FileError(ValueError):
    """A file cannot be used. The message names it."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(f"{path}: {cause}")


def cut_short(path: Path, evidence: str) -> FileError:
    return FileError(path, f"{evidence}; it may be cut short")


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Blame the file for whatever a reader raises: each library fails in ways of its own."""
    if not path.is_file():
        raise FileError(path, _not_a_file(path) if path.exists() else "no such file")
    if not path.stat().st_size:
        raise FileError(path, "the file is empty")
    try:
        yield
    except FileError:
        raise
    except ImportError as error:
        raise ImportError(f"{path}: {error}") from error
    except MemoryError as error:
        raise MemoryError(f"{path}: its data need more memory than there is") from error
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        if any(sign in cause.lower() for sign in _SIGNS_OF_A_CUT):
            raise cut_short(path, f"cannot be read as {kind} ({cause})") from error
        raise FileError(path, f"cannot be read as {kind} ({cause})") from error


def _not_a_file(path: Path) -> str:
    return "is a folder" if path.is_dir() else "is not a regular file"


def check_output(path: Path, suffixes: Iterable[str], taken: Iterable[Path]) -> None:
    """Refuse, before any work is done, an output that cannot be written or is another file."""
    if path.suffix.lower() not in suffixes:
        raise FileError(path, f"the name must end in one of {', '.join(suffixes)}")
    with _draft_for(path) as (_, target):
        for other in taken:
            same = target.exists() and other.exists() and target.samefile(other)
            if same or target == Path(os.path.realpath(other)):
                raise FileError(
                    path, "this run also reads or writes that file; choose another name"
                )


def check_room(path: Path, size: int) -> None:
    """Refuse an output of at least `size` bytes, if its disk or `ulimit -f` has no room for it."""
    room = shutil.disk_usage(Path(os.path.realpath(path)).parent).free
    if sys.platform != "win32":
        import resource

        limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
        room = room if limit == resource.RLIM_INFINITY else min(room, limit)
    if size > room:
        raise FileError(path, f"it needs {size:,} bytes, but there is room for {room:,}")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[Path]:
    """A name to write to, which becomes `path` only if the block ends well."""
    with _draft_for(path) as (draft, target):
        old = _replaced(path, target)
        if old is not None:  # no one may read the draft who could not read the old file
            draft.chmod(stat.S_IRUSR | stat.S_IWUSR)
        yield draft
        with draft.open("r+b") as stream:
            os.fsync(stream.fileno())
        if (old := _replaced(path, target) or old) is not None:
            if sys.platform != "win32":
                for owner in (-1, old.st_uid):  # only root may give a file away
                    with contextlib.suppress(OSError):
                        os.chown(draft, owner, old.st_gid)
            draft.chmod(stat.S_IMODE(old.st_mode))
        os.replace(draft, target)


@contextlib.contextmanager
def _draft_for(path: Path) -> Iterator[tuple[Path, Path]]:
    """An empty file that lasts for the block, and the file behind any links that it is for."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(6)}{path.suffix.lower()}")
    try:
        if not target.parent.is_dir():
            raise FileError(path, "its folder does not exist")
        _replaced(path, target)
        draft.touch()
        try:
            yield draft, target
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise FileError(path, f"cannot be written ({error.strerror or error})") from error


def _replaced(path: Path, target: Path) -> os.stat_result | None:
    """The file that is there now, if it is one that may be replaced."""
    try:
        old, folder = target.stat(), target.parent.stat()
    except FileNotFoundError:
        return None
    if not stat.S_ISREG(old.st_mode):
        raise FileError(path, _not_a_file(target))
    if folder.st_mode & stat.S_ISVTX and os.geteuid() not in (0, old.st_uid, folder.st_uid):
        raise FileError(path, "it is another user's, in a folder where only they may replace it")
    return old
