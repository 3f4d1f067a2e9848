"""Numbers in flags, beyond what argparse reads."""

import argparse
import re


def count(text: str) -> float:
    """An integer, also as 1e4, or inf. The solver refuses what it cannot take."""
    return int(text) if text.isdecimal() else float(text)


def take_negative_numbers(parser: argparse.ArgumentParser) -> None:
    """argparse would take -inf and -1e3 for flags."""
    parser._negative_number_matcher = re.compile(r"-(\.?\d|inf)", re.IGNORECASE)
