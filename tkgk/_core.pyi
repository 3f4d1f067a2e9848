from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, Generic, TypeVar

import numpy as np

_Value = TypeVar("_Value")

class cached(Generic[_Value]):
    def __init__(self, compute: Callable[[Any], _Value]) -> None: ...
    def __get__(self, instance: Any, owner: type | None = None) -> _Value: ...

class Method(IntEnum):
    TK = 0
    GRAM_SCHMIDT = 1
    GRAM = 2
    TRIDIAGONAL = 3
    HEAVY_BALL = 4

class Status(IntEnum):
    CONVERGED = 0
    RUNNING = 1
    MAXITER = 2
    STALLED = 3
    STOPPED = 4

class Coverage(IntEnum):
    EVERY_ROW = 0
    DRAWN = 1
    GIVEN = 2
    CHOSEN = 3

def supported_kernels() -> list[str]: ...
def combine_weighted(
    kernels: Kernels, shares: np.ndarray, a: float, x: np.ndarray, b: float, y: np.ndarray
) -> float: ...
def inspect_rows(indptr: np.ndarray, indices: np.ndarray, columns: int) -> tuple[bool, bool]: ...
def deal_out(
    keys: np.ndarray, first: int, cursors: np.ndarray, order: np.ndarray | None
) -> None: ...
def named_kernel() -> str: ...
def draw_rows(totals: np.ndarray, uniform: np.ndarray) -> np.ndarray: ...
def tile_sums(tiles: np.ndarray, by_column: np.ndarray) -> np.ndarray: ...
def faintness(table: np.ndarray) -> np.ndarray: ...
def equations(
    norms: np.ndarray,
    factors: np.ndarray,
    row_scales: float | np.ndarray,
    row_weights: float | np.ndarray,
    largest: float | np.ndarray,
    share: float,
    tiny: float,
    diag: float,
) -> np.ndarray: ...
def row_norms(
    kernels: Kernels,
    team: Team,
    stacks: Sequence[tuple[np.ndarray, np.ndarray]],
    indptr: np.ndarray | None,
    m: int,
    l: int,
) -> tuple[np.ndarray, np.ndarray]: ...
def survey(
    kernels: Kernels,
    team: Team,
    stacks: Sequence[tuple[np.ndarray, np.ndarray]],
    indptr: np.ndarray | None,
    indices: np.ndarray | None,
    m: int,
    l: int,
    row_scales: np.ndarray | None,
    gain: float,
) -> tuple[np.ndarray, float, float, float, np.ndarray]: ...
def largest_singular(
    kernels: Kernels,
    entries: np.ndarray,
    indptr: np.ndarray | None,
    indices: np.ndarray | None,
    m: int,
    l: int,
    row_scales: np.ndarray | None,
    column_sizes: np.ndarray | None,
    probe: np.ndarray,
    steps: int,
) -> float: ...
def turn(
    to_matrices: bool,
    spectrum: np.ndarray,
    tubes: int,
    places: np.ndarray | None,
    kinds: list[tuple[np.ndarray, np.dtype]],
    factors: np.ndarray | None,
    scale: float,
    batches: list[np.ndarray],
    first: int,
) -> None: ...
def empty_aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray: ...
def gather_rows(
    source: np.ndarray, target: np.ndarray, starts: np.ndarray, indptr: np.ndarray
) -> None: ...
def call_routine(capsule: object, arguments: tuple[Any, ...]) -> None: ...
def move_columns(
    to_tiles: bool,
    tiles: np.ndarray,
    tile_places: np.ndarray,
    matrices: np.ndarray,
    packed: np.ndarray,
) -> None: ...

class Kernels:
    itemsize: int
    width: int
    tile_lanes: int
    is_for_wide_tiles: bool
    def __init__(self, name: str, itemsize: int) -> None: ...
    def transfer(
        self,
        to_tiles: bool,
        tiles: np.ndarray,
        place: tuple[int, ...],
        factors: np.ndarray,
        places: np.ndarray | None,
        spectrum: np.ndarray,
        packed: np.ndarray,
    ) -> None: ...
    def column_norms(
        self,
        tiles: np.ndarray,
        height: int,
        columns: int,
        weights: float | np.ndarray,
        packed: np.ndarray,
    ) -> np.ndarray: ...
    def dot(self, a: np.ndarray, b: np.ndarray) -> float: ...
    def combine(self, a: float, x: np.ndarray, b: float, y: np.ndarray) -> float: ...
    def peaks(
        self, numbers: np.ndarray, bounds: np.ndarray | None, width: int, out: np.ndarray
    ) -> float: ...

class Team:
    workers: int
    tick: Callable[[], object] | None
    def __init__(self, workers: int) -> None: ...
    def __enter__(self) -> Team: ...
    def __exit__(self, *_: object) -> None: ...
    def prepare_helpers(self, function: Callable[[], object]) -> None: ...
    def map(self, function: Callable[[int], object], count: int) -> None: ...

class Bracket:
    def __init__(
        self, begin: Callable[[Bracket], object], end: Callable[[Bracket], object]
    ) -> None: ...
    def __enter__(self) -> None: ...
    def __exit__(self, *_: object) -> None: ...

class System:
    m: int
    l: int
    height: int
    efficiency: float
    def __init__(
        self,
        kernels: Kernels,
        team: Team,
        stacks: Sequence[tuple[np.ndarray, np.ndarray]],
        indptr: np.ndarray | None,
        indices: np.ndarray | None,
        l: int,
        rows: np.ndarray,
        damped: bool,
        tiles: np.ndarray,
        afford: Callable[[int], None],
        relaxation: float = ...,
        is_sorted: bool = ...,
    ) -> None: ...
    def apply(
        self,
        x: np.ndarray | None,
        b: np.ndarray | None,
        out: np.ndarray | None,
        plain: bool = ...,
    ) -> np.ndarray: ...
    def sweep(
        self, x: np.ndarray, b: np.ndarray | None, order: np.ndarray | None
    ) -> tuple[float, float]: ...
    def scatter(self, r: np.ndarray, x: np.ndarray) -> None: ...

class Run:
    epoch: int
    status: Status
    x: np.ndarray
    residual: float
    drift: float
    def __init__(
        self,
        system: System,
        method: Method,
        tau: int,
        slots: int,
        schedule: Any,
        normal: bool,
        longest_step: float,
        worker: int = ...,
    ) -> None: ...
    def begin(
        self,
        b: np.ndarray | None,
        x0: np.ndarray | None,
        rule: Any,
        maxiter: int,
        truth: np.ndarray | None,
        truth_row: int,
        truth_rows: int,
        error_target: float,
    ) -> None: ...
    def advance(self, most: int, now: float = ...) -> np.ndarray: ...
    def halt(self) -> None: ...

class Split:
    done: int
    def __init__(
        self,
        system: System,
        method: Method,
        tau: int,
        slots: int,
        schedule: Any,
        normal: bool,
        longest_step: float,
    ) -> None: ...
    def solve(
        self, b: np.ndarray | None, x: np.ndarray, from_zero: bool, rule: Any, maxiter: int
    ) -> np.ndarray: ...

class Blocks:
    def __init__(
        self, system: System, carrying: System, wide: Kernels, orders: np.ndarray, carrier: float
    ) -> None: ...
    def solve(self, b: np.ndarray, x: np.ndarray, rule: Any, maxiter: int) -> np.ndarray: ...

class NormalPass:
    def __init__(self, system: System) -> None: ...
    def __call__(
        self, v: np.ndarray | None, s: float, c: float, u: np.ndarray, w: np.ndarray
    ) -> float: ...

class Lsqr:
    alpha: float
    beta: float
    residual_sq: float
    gradient_sq: float
    error: float
    epoch: int
    status: Status
    def __init__(
        self,
        normal: NormalPass,
        product: Callable[[np.ndarray, float, float, np.ndarray, np.ndarray], float] | None,
        x: np.ndarray,
        excess: np.ndarray,
        gradient: np.ndarray,
        damp: float,
        null_gradient_sq: float,
        truth: np.ndarray | None,
        error_target: float,
        precondition: Callable[[np.ndarray, np.ndarray], None] | None = ...,
    ) -> None: ...
    def aim(
        self, rule: Any, maxiter: int, is_system: bool, inverse_norms: np.ndarray | None
    ) -> None: ...
    def advance(self, most: int, now: float = ...) -> np.ndarray: ...

class Verdict(IntEnum):
    GO_ON = 0
    KEEP = 1
    RESTING = 2
    PROBE = 3
    RESTART = 4
    STALL = 5

class Guard:
    def __init__(
        self, growth: float, first_check: float = ..., horizon: float = ..., floor_rest: float = ...
    ) -> None: ...
    def judge(self, epoch: int, rho: float, floor: float, is_falling: bool = ...) -> Verdict: ...
    def acquit(self) -> None: ...
    def has_risen(self, rho: float) -> bool: ...
    def is_too_slow(self, epoch: int, residual_sq: float, shortfall: float) -> bool: ...

class Prox:
    size: int
    nbytes: int
    def __init__(
        self,
        kernels: Kernels,
        size: int,
        lower: np.ndarray,
        upper: np.ndarray,
        threshold: np.ndarray,
        is_complex: bool,
    ) -> None: ...
    def move(
        self,
        z: np.ndarray,
        t: float,
        u: np.ndarray,
        x: np.ndarray,
        change: np.ndarray,
        weight: float = ...,
    ) -> None: ...
    def steepest(self, x: np.ndarray, gradient: np.ndarray, out: np.ndarray) -> None: ...

class Bregman:
    delta: float
    magnification: float
    def __init__(
        self, prox: Prox, z: np.ndarray, x: np.ndarray, tau: int, new_slot: Callable[[], np.ndarray]
    ) -> None: ...
    def forget(self) -> None: ...
    def step(self, swept: np.ndarray, is_difference: bool, rho: float) -> bool: ...

class BoundedSweeps:
    def __init__(
        self,
        system: System,
        x: np.ndarray,
        z: np.ndarray,
        b: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        stretch: int,
        slack: np.ndarray | None,
    ) -> None: ...
    def sweep(self, order: np.ndarray) -> tuple[float, float]: ...

class ActiveSet:
    def __init__(
        self,
        kernels: Kernels,
        team: Team,
        columns: np.ndarray,
        threshold: float,
        eps: float,
        flat: float,
    ) -> None: ...
    def solve(
        self,
        x: np.ndarray,
        r: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        sizes: np.ndarray,
        slacks: np.ndarray,
    ) -> np.ndarray: ...

class Band:
    def __init__(
        self,
        kernels: Kernels,
        taps: np.ndarray,
        shifts: np.ndarray,
        coupling: float,
        m: int,
        first: int,
        frequencies: int,
    ) -> None: ...
    def solve(self, b: np.ndarray, x: np.ndarray, both_ways: bool) -> None: ...

class Factorisation(IntEnum):
    LU = 0
    CHOLESKY = 1
    QR = 2
    QR_IN_LANES = 3

class DenseFactors:
    store: np.ndarray | None
    def __init__(
        self,
        kernels: Kernels,
        method: Factorisation,
        stacks: list[tuple[Any, ...]],
        scales: Any,
        which: np.ndarray,
        probe: np.ndarray,
        limits: tuple[float, float, float],
        panel: int,
        keeps: bool,
    ) -> None: ...
    def solve(
        self,
        team: Team,
        workers: int,
        b: list[np.ndarray],
        x: list[np.ndarray],
        columns: int,
        close_fit: float,
        slack: float | None,
    ) -> tuple[tuple[float, ...], tuple[float, ...], np.ndarray, np.ndarray]: ...

def line_forms(text: bytes | memoryview) -> tuple[bytes, int]: ...
def split_parts(pairs: np.ndarray, out: np.ndarray) -> None: ...
def structural_rank(indptr: np.ndarray, indices: np.ndarray, columns: int) -> int: ...
def solve_triangle(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    inverse_diagonal: np.ndarray,
    is_lower: bool,
    is_transposed: bool,
    x: np.ndarray,
) -> None: ...
