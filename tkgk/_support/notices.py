"""What the caller is told during a call: warnings, progress bars, and missing packages."""

import importlib
import inspect
import warnings
from typing import Any


def warn_caller(message: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("tkgk."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def progress_bar(total: int | None, description: str, unit: str, is_shown: bool = True) -> Any:
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # tqdm would leave a thread behind

    return Bar(total=total, desc=description, unit=unit, miniters=0, disable=not is_shown)


def require(module: str, extra: str) -> Any:
    """Import a module, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f'this needs the package {module}: pip install "tkgk[{extra}]", '
            f'or in a clone, pip install ".[{extra}]"'
        ) from error
