"""Row orders, epoch by epoch. A strategy is nothing more than these."""

import functools
from collections.abc import Callable

import numpy as np

from .._problem.options import Options

_TABLE_ENTRIES = 1 << 14  # random orders are drawn for this many rows at a time, or one epoch


class Schedule:
    """The row order of every epoch, in tables of `period` epochs.

    A table depends only on its number, so that the parts of a split solve all see the same orders.
    """

    def __init__(
        self, table_for: Callable[[int], np.ndarray], m: int, repeats: bool, block_size: int = 0
    ) -> None:
        self._table = table_for
        if not repeats:
            self._table = functools.lru_cache(max(1, min(64, (1 << 22) // m)))(table_for)
        self._m, self.repeats, self.block_size = m, repeats, block_size
        self.period = len(self._table(0))

    def table(self, epoch: int) -> np.ndarray:
        """The table that holds the order of `epoch`, in its row ``epoch % period``."""
        return self._table(0 if self.repeats else epoch // self.period)

    def order(self, epoch: int) -> np.ndarray:
        return self.table(epoch)[epoch % self.period]

    def probe(self) -> "Schedule":
        """The fixed symmetric sweep that the guard probes with."""
        return fixed_schedule(
            _there_and_back(np.random.default_rng(0).permutation(self._m)[None]), self._m
        )


def fixed_schedule(orders: np.ndarray, m: int) -> Schedule:
    table = np.ascontiguousarray(orders, np.int64)
    return Schedule(lambda _: table, m, repeats=True)


def _there_and_back(orders: np.ndarray) -> np.ndarray:
    """Forward, then back. Projecting on the last row twice would change nothing."""
    return np.hstack([orders, orders[:, -2::-1]]) if orders.shape[1] > 1 else orders


def _period(m: int) -> int:
    return max(1, min(32, _TABLE_ENTRIES // m))


def sweep_schedule(options: Options, m: int) -> Schedule:
    """The orders for sweeps over m rows. Given orders of another length yield to "so"."""
    strategy, shuffled = options.strategy, options.seed.permutation
    finish = _there_and_back if options.symmetric else np.asarray
    if isinstance(strategy, np.ndarray):
        return fixed_schedule(finish(strategy if strategy.shape[1] == m else shuffled(m)[None]), m)
    if strategy != "rr":
        return fixed_schedule(finish((np.arange(m) if strategy == "is" else shuffled(m))[None]), m)
    seed = int(options.rng.integers(2**63))

    def table_for(number: int) -> np.ndarray:
        rows = np.tile(np.arange(m, dtype=np.int64), (_period(m), 1))
        return finish(np.random.default_rng([seed, number]).permuted(rows, axis=1, out=rows))

    return Schedule(table_for, m, repeats=False)


def block_schedule(options: Options, row_norms: np.ndarray) -> Schedule:
    """Blocks of one random partition, drawn by their squared norms, for tAKSHBM.

    Epoch k ends after ceil(k m / q) blocks. The entry -1 fills up short blocks and epochs.
    """
    m, rng = len(row_norms), options.rng
    q = min(options.block_size, m)
    count = -(-m // q)
    blocks = np.full((count + 1, q), -1, np.int64)
    blocks.flat[:m] = rng.permutation(m)
    chances = np.append(row_norms if row_norms.any() else np.ones(m), 0)[blocks].sum(axis=1)
    seed = int(rng.integers(2**63))

    def table_for(number: int) -> np.ndarray:
        epochs = number * _period(m) + np.arange(_period(m) + 1, dtype=np.int64)
        steps = np.diff(-(-epochs * m // q))
        picks = np.random.default_rng([seed, number]).choice(
            count + 1, (_period(m), count), p=chances / chances.sum()
        )
        picks[np.arange(count) >= steps[:, None]] = count
        return blocks[picks].reshape(_period(m), -1)

    return Schedule(table_for, m, repeats=False, block_size=q)
