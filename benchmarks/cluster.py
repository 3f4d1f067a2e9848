"""An A larger than its workers: python benchmarks/cluster.py [FOLDER]

Two workers on loopback, with one thread and 1 GiB each, solve from a Zarr store in the folder,
which needs 6 GiB. The local solve has two threads and all memory, and reads the same store.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from measure import ms, once, report

import tkgk

ROWS, COLUMNS, SLICES = 410, 200, (400, 1600, 4096)  # 0.24, 0.98 and 2.5 GiB
EARLY = {"rtol": 0, "maxiter": 10}


def truth(n: int) -> np.ndarray:
    return np.random.default_rng(1).standard_normal((COLUMNS, 2, n))


def write(store: Path, n: int) -> None:
    chunks = (1 << 22) // (COLUMNS * n), COLUMNS, n
    A = da.random.default_rng(0).standard_normal((ROWS, COLUMNS, n), chunks=chunks)
    A.to_zarr(store / "A", compressors=None)
    B = A.map_blocks(tkgk.tprod, truth(n), chunks=(A.chunks[0], 2, n), dtype=float)
    B.to_zarr(store / "B")


def local(store: Path) -> float:
    A, B = (da.from_zarr(store / name) for name in "AB")
    return once(lambda: tkgk.solve(A.compute(), B.compute(), method="auto", workers=2))


def local_early_stop(store: Path) -> tuple[float, np.ndarray]:
    A, B = (da.from_zarr(store / name) for name in "AB")
    began = time.perf_counter()
    x = tkgk.lstsq(A.compute(), B.compute(), workers=2, **EARLY).x
    return time.perf_counter() - began, x


def on_the_cluster(A: object, B: da.Array) -> None:
    x, reports = dask.compute(*tkgk.distributed.solve(A, B, method="auto"))
    assert all(each.converged for each in reports)
    assert np.allclose(x, truth(B.shape[2]), atol=1e-5)


def measure(store: Path, n: int) -> float:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as apart:
        apart.submit(write, store, n).result()
        alone = apart.submit(local, store).result()
        early_alone, early_x = apart.submit(local_early_stop, store).result()
    A, B = (da.from_zarr(store / name) for name in "AB")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": store}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, memory_limit="1GiB", **settings)
    with cluster, Client(cluster) as client:
        workers = client.run(lambda: multiprocessing.current_process().pid)
        on_the_cluster(A[:, :, :8], tkgk.tprod(A[:, :, :8].compute(), truth(8)))  # late imports
        whole = once(lambda: on_the_cluster(A, B))
        began = time.perf_counter()
        x = tkgk.distributed.lstsq(A, B, **EARLY)[0].compute()
        early = time.perf_counter() - began
        assert np.linalg.norm(x - early_x) < 1e-10 * np.linalg.norm(early_x)
        op = tkgk.distributed.Operator(A)
        on_the_cluster(op, B)
        again = once(lambda: on_the_cluster(op, B))
        assert workers == client.run(lambda: multiprocessing.current_process().pid)
    report(f"{A.nbytes / 2**30:.2f} GiB, over a local solve", whole / alone, ms(whole, alone))
    report("  with a prepared A", again / alone, ms(again))
    report("  ten early steps, over the local call", early / early_alone, ms(early, early_alone))
    return whole / A.nbytes


if __name__ == "__main__":
    rates = []
    for n in SLICES:
        with tempfile.TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else None) as folder:
            rates.append(measure(Path(folder), n))
    report("the time for each byte, of the largest over the smallest", rates[-1] / rates[0])
    report("the client's peak, in GiB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)
