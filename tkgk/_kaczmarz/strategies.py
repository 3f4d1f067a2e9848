"""The rows of each epoch. A strategy is nothing more than these."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core import Coverage, draw_rows
from .._problem.options import Options
from .._support.arguments import check_one_sweep
from .._tensor.tables import INVERSE, WEIGHT

_TABLE_ENTRIES = 1 << 14  # random orders are drawn for this many rows at a time, or one epoch


class Schedule:
    """The rows of every epoch, in tables of `period` epochs.

    A table depends only on its number, so that the parts of a split solve all see the same rows.
    """

    def __init__(
        self,
        table_for: Callable[[int], np.ndarray],
        m: int,
        repeats: bool,
        coverage: Coverage = Coverage.EVERY_ROW,
        is_visited: np.ndarray | None = None,
        block_size: int = 0,
    ) -> None:
        self._table, self._m = table_for, m
        self.repeats, self.coverage, self.block_size = repeats, coverage, block_size
        if not repeats:
            self._table = functools.lru_cache(max(1, min(64, (1 << 22) // m)))(table_for)
        self.period = 1 if coverage == Coverage.CHOSEN else len(self._table(0))
        self._is_visited = is_visited  # for each row, if some may never be

    def table(self, epoch: int) -> np.ndarray:
        """The table that holds the rows of `epoch`, in its row ``epoch % period``."""
        return self._table(0 if self.repeats else epoch // self.period)

    def order(self, epoch: int) -> np.ndarray:
        return self.table(epoch)[epoch % self.period]

    def probe(self) -> "Schedule":
        """The fixed symmetric sweep that the guard probes with."""
        table = _there_and_back(np.random.default_rng(0).permutation(self._m)[None])
        return Schedule(lambda _: np.ascontiguousarray(table), self._m, repeats=True)

    @property
    def omission(self) -> str:
        """A remark on the rows that have been left out, if any."""
        if self._is_visited is None or self._is_visited.all():
            return ""
        return f"the strategy never visited {np.sum(~self._is_visited)} of the {self._m} rows"


def _there_and_back(orders: np.ndarray) -> np.ndarray:
    """Forward, then back. Projecting on the last row twice would change nothing."""
    return np.hstack([orders, orders[:, -2::-1]]) if orders.shape[1] > 1 else orders


def _period(m: int) -> int:
    return max(1, min(32, _TABLE_ENTRIES // m))


def are_permutations(orders: np.ndarray, m: int) -> bool:
    return orders.shape[1] == m and bool((np.sort(orders) == np.arange(m)).all())


def sweep_schedule(
    options: Options, m: int, row_norms: Callable[[], np.ndarray], show: Callable[[Any], Any]
) -> Schedule:
    """For sweeps over m rows with those squared norms. `show` calls a function with the State."""
    strategy = options.strategy
    finish = _there_and_back if options.symmetric else np.ascontiguousarray
    if callable(strategy):
        is_visited = np.zeros(m, bool)

        def chosen(_: int) -> np.ndarray:
            rows = check_one_sweep("strategy", show(strategy), m)
            is_visited[rows] = True
            return finish(rows[None])

        return Schedule(chosen, m, False, Coverage.CHOSEN, is_visited)
    if isinstance(strategy, np.ndarray):
        table, is_visited = finish(strategy), np.bincount(strategy.reshape(-1), minlength=m) > 0
        coverage = Coverage.EVERY_ROW if are_permutations(strategy, m) else Coverage.GIVEN
        return Schedule(lambda _: table, m, True, coverage, is_visited)
    if strategy in ("is", "so"):
        table = finish((np.arange(m) if strategy == "is" else options.seed.permutation(m))[None])
        return Schedule(lambda _: table, m, repeats=True)
    seed, shape = int(options.rng.integers(2**63)), (_period(m), m)
    totals = np.cumsum(row_norms()) if strategy == "weighted" else np.zeros(1)

    def drawn(number: int) -> np.ndarray:
        rng = np.random.default_rng([seed, number])
        if strategy == "rr":
            rows = np.tile(np.arange(m, dtype=np.int64), (shape[0], 1))
            return finish(rng.permuted(rows, axis=1, out=rows))
        if totals[-1]:
            return finish(draw_rows(totals, rng.random(shape).reshape(-1)).reshape(shape))
        return finish(rng.integers(m, size=shape))

    return Schedule(drawn, m, False, Coverage.EVERY_ROW if strategy == "rr" else Coverage.DRAWN)


def row_norms_of(table: np.ndarray, frequency_weights: np.ndarray) -> np.ndarray:
    """The squared norms of the rows in a table of equations, at the caller's scales."""
    inverse, weights = table[..., INVERSE], table[0, :, WEIGHT]
    norms = np.divide(1, inverse, out=np.zeros_like(inverse), where=inverse > 0)
    return (frequency_weights[:, None] * norms).sum(axis=0) * (weights / weights.max()) ** 2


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
