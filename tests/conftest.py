"""What all the folders of tests share. This file also lets them import `oracle`."""

import os

import oracle
import pytest

from tkgk import _core
from tkgk._apps.cli import main
from tkgk._problem.parts import solve_by_parts
from tkgk._problem.step import Outcome
from tkgk._solve import constrained, iterations


def pytest_addoption(parser):
    parser.addoption("--seed-shift", type=int, default=0, help="draw other random inputs")
    parser.addoption("--without-engine", action="append", default=[], help="make this one fail")
    parser.addoption("--one-kernel", action="store_true", help="only the processor's best")


def pytest_configure(config):
    # Idle BLAS threads would spin, and take the cores of the other test processes.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    oracle.seed_shift = config.getoption("--seed-shift")
    for name in config.getoption("--without-engine"):
        planners = [each for each in (constrained, iterations) if hasattr(each, name)]
        assert planners, f"no engine is called {name}"
        for planner in planners:
            setattr(planner, name, idle_engine)


def pytest_collection_modifyitems(config, items):
    def kernel_of(item):
        return item.callspec.params.get("kernel") if hasattr(item, "callspec") else None

    if config.getoption("--one-kernel"):
        others = _core.supported_kernels()[1:]
        config.hook.pytest_deselected(items=[item for item in items if kernel_of(item) in others])
        items[:] = [item for item in items if kernel_of(item) not in others]


def idle_engine(problem, step):
    """It returns zeros, so the fallback takes over, unless a test has named the engine."""
    return solve_by_parts(
        problem, step, lambda part: Outcome(part.packing.zeros(part.A.l), _core.Status.MAXITER, 0)
    )


@pytest.fixture(params=_core.supported_kernels())
def kernel(request, monkeypatch):
    monkeypatch.setenv("TKGK_KERNEL", request.param)


@pytest.fixture(scope="session")
def cluster():
    """Two processes on loopback."""
    from distributed import LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "1GiB"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    from distributed import Client

    with Client(cluster) as client:
        yield client


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, and returns what it prints."""
    monkeypatch.chdir(tmp_path)

    def call(line, code=0):
        assert main(line.split()) == code
        out, err = capsys.readouterr()
        assert len(err.splitlines()) == (code > 0)
        return out + err

    return call
