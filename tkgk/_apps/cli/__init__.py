"""The command line. Each command is a module with `EXAMPLES`, `configure` and `run`."""

import argparse
import io
import logging
import re
import sys
import warnings

from ... import ConvergenceWarning, __version__
from . import deblur, demo, info, solve

_NEGATIVE = re.compile(r"-(\.?\d|inf)", re.IGNORECASE)  # argparse takes -inf and -1e3 for flags
_EXIT_CODES = "exit codes: 0 done or converged, 1 not converged, 2 bad input"


def _parser() -> argparse.ArgumentParser:
    commands = {"solve": solve, "deblur": deblur, "demo": demo, "info": info}
    layout = argparse.RawDescriptionHelpFormatter
    first_examples = "\n".join(module.EXAMPLES.splitlines()[0] for module in commands.values())
    parser = argparse.ArgumentParser(
        prog="tkgk",
        description="Solve tensor linear systems under the t-product, and deblur pictures.",
        epilog=f"examples:\n{first_examples}\n\n{_EXIT_CODES}",
        formatter_class=layout,
    )
    parser.add_argument("--version", action="version", version=f"tkgk {__version__}")
    choices = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, module in commands.items():
        command = choices.add_parser(
            name,
            help=module.__doc__,
            description=module.__doc__,
            epilog=f"examples:\n{module.EXAMPLES}\n{_EXIT_CODES}",
            formatter_class=layout,
        )
        module.configure(command)
        command._negative_number_matcher = _NEGATIVE
        command.set_defaults(run=module.run)
    return parser


def _say(kind: str, message: object) -> None:
    print(f"tkgk: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(argv: list[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # its code page may lack a letter of a file's name
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = _parser().parse_args(argv)
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # a damaged file gets one line, ours
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            arguments.run(arguments)
    except (ValueError, TypeError, MemoryError, ImportError, OSError) as error:
        _say("error", str(error) or type(error).__name__)
        return 2
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    failures = [w.message for w in caught if issubclass(w.category, ConvergenceWarning)]
    notes = (str(w.message) for w in caught if w.category is UserWarning)
    for note in dict.fromkeys(notes):
        _say("warning", note)
    if failures:
        _say("warning", failures[0])
    return int(bool(failures))
