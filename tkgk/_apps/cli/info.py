"""Show the version, the kernel, the threads and the FFT back end."""

import argparse

from ... import __version__
from ..._support.resources import kernel_name, usable_cores
from ..._tensor.transforms.fft import backend_name

EXAMPLES = "  tkgk info\n"


def configure(parser: argparse.ArgumentParser) -> None:
    """This command has no options."""


def run(arguments: argparse.Namespace) -> None:
    usual, wide = kernel_name(), kernel_name(for_wide_tiles=True)
    print(f"version: {__version__}")
    print(f"kernel: {usual}" if wide == usual else f"kernel: {usual}, and {wide} where it wins")
    print(f"threads: {usable_cores()}\nFFT: {backend_name()}")
