"""The memory that the workers have."""

import math
import sys
from typing import NamedTuple

import psutil

from ..._support.memory import free_memory

_BLOCKS_IN_A_THREAD = 20  # it holds a few copies, and Dask spills from 60% of its limit
_LARGEST_BLOCK = 1 << 28  # bytes


class Room(NamedTuple):
    worker_bytes: float  # of the smallest
    block_bytes: int  # that suit one task


def room() -> Room:
    """On the current cluster, or else in this process."""
    workers = _workers()
    limits = [each["memory_limit"] or math.inf for each in workers] or [
        min(free_memory(), psutil.virtual_memory().total)
    ]
    threads = [each["nthreads"] for each in workers] or [1]
    for_a_thread = min(limit / count for limit, count in zip(limits, threads, strict=True))
    return Room(min(limits), int(min(for_a_thread / _BLOCKS_IN_A_THREAD, _LARGEST_BLOCK)))


def _workers() -> list[dict]:
    try:
        return list(sys.modules["distributed"].get_client().scheduler_info()["workers"].values())
    except (KeyError, ValueError):
        return []
