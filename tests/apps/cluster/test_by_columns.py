import os
import signal
import time

import dask
import dask.array as da
import numpy as np
import pytest
from dask.sizeof import sizeof
from oracle import conditioned, error, generator, noisy, shifted, solution, system

import tkgk
from tkgk._apps.cluster import by_columns

A, B = system(p=200)


@pytest.mark.parametrize("chunks", [(7, 13, 3), (-1, 70, -1), -1])
def test_equal_to_the_local_result(client, chunks):
    x, reports = dask.compute(*tkgk.distributed.solve(A, da.from_array(B, chunks)))
    assert error(x, tkgk.solve(A, B, split=True).x) < 1e-14
    assert all(report.converged for report in reports)
    assert [j for report in reports for j in report.columns] == list(range(200))
    assert tkgk.distributed.solve(A, da.from_array(B[:, 0], 5))[0].compute().shape == (12, 4)


def test_zarr_to_zarr(client, tmp_path):
    da.from_array(noisy(B, 0.1), (10, 40, 2)).to_zarr(tmp_path / "B")
    tkgk.distributed.lstsq(A, da.from_zarr(tmp_path / "B"), damp=1)[0].to_zarr(tmp_path / "x")
    assert error(da.from_zarr(tmp_path / "x").compute(), solution(A, noisy(B, 0.1), damp=1)) < 1e-6


@pytest.mark.parametrize("scheduler", [None, "threads", "processes"])
def test_a_chunk_that_does_not_converge_is_not_silent(client, scheduler):
    x, reports = tkgk.distributed.solve(A, B[:, :40], maxiter=1)
    with pytest.warns(tkgk.ConvergenceWarning, match="columns .* maxiter"):
        x.sum().compute(scheduler=scheduler)
    with pytest.warns(tkgk.ConvergenceWarning, match="columns .* maxiter"):
        reports = dask.compute(x, reports, scheduler=scheduler)[1]
    assert {report.status for report in reports} == {"maxiter"}


def test_tasks_fall_back(client):
    hard = conditioned(60, 60, 1e7, 0)
    x, reports = dask.compute(*tkgk.distributed.solve(hard, da.from_array(hard, (-1, 32))))
    assert error(x, np.eye(60)) < 1e-8
    assert [report.method for report in reports] == ["direct", "direct"]


@pytest.mark.parametrize("shape", [(30,), (30, 1, 4), (30, 200, 4)])
def test_weights_go_with_their_columns(shape):
    weights, measured = generator(0).uniform(1, 9, shape), noisy(B, 0.1)
    weights[3], measured[3] = 0, np.nan
    expected = tkgk.lstsq(A, measured, weights=weights).x
    for given in (weights, da.from_array(weights, 7)):
        x, _ = tkgk.distributed.lstsq(A, da.from_array(measured, (-1, 64, -1)), weights=given)
        assert error(x.compute(scheduler="threads"), expected) < 1e-6


def test_all_tasks_take_the_damping_that_one_chooses(client):
    measured = noisy(B, 0.3)
    lazy = da.from_array(measured, (-1, 64, -1))
    x, reports = dask.compute(*tkgk.distributed.lstsq(A, lazy, damp="auto", method="lsqr"))
    (damp,) = {report.damp for report in reports}
    assert damp == pytest.approx(tkgk.lstsq(A, measured, damp="auto").damp, rel=0.5)
    assert error(x, solution(A, measured, damp=damp)) < 1e-6


def test_refusals_come_before_any_work():
    for options in (
        {"noise_norm": 1.0},
        {"callback": print},
        {"tau": 0},
        {"weights": [1]},
        {"damp": "gcv"},
    ):
        with pytest.raises(ValueError, match=next(iter(options))):
            tkgk.distributed.lstsq(A, B, **options)


def test_a_worker_is_killed_in_mid_run(client, tmp_path):
    def fatal_once(block, block_id=None):
        if block_id[1] == 3 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
        time.sleep(0.05)
        return block

    lazy = da.from_array(B, (-1, 32, -1)).map_blocks(fatal_once, meta=np.empty((0, 0, 0)))
    assert error(tkgk.distributed.solve(A, lazy)[0].compute(), solution(A, B)) < 1e-7
    assert (tmp_path / "killed").exists()


@pytest.mark.parametrize("scheduler", [None, "threads"])
def test_the_documented_recipe_solves_each_chunk_once(client, scheduler, tmp_path, monkeypatch):
    def counted(*arguments):
        with (tmp_path / "solves").open("a") as stream:
            stream.write("x")
        return by_columns._task(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(by_columns, "_task", counted)
        x, reports = tkgk.distributed.solve(A, da.from_array(B[:, :96], (-1, 32, -1)))
    dask.compute(x.to_zarr(tmp_path / "x", compute=False), reports, scheduler=scheduler)
    assert (tmp_path / "solves").read_text() == "xxx"
    assert error(da.from_zarr(tmp_path / "x").compute(), solution(A, B[:, :96])) < 1e-7


def test_a_single_precision_a_is_transformed_only_here(monkeypatch):
    x, _ = tkgk.distributed.lstsq(A.astype("f"), da.from_array(B, (-1, 64, -1)))
    monkeypatch.delattr(tkgk._tensor.coefficients, "slices_of")
    assert error(x.compute(scheduler="threads"), solution(A.astype("f").astype(float), B)) < 1e-7


@pytest.mark.parametrize("function", ["solve", "lstsq"])
def test_a_chunk_of_zeros_with_a_start(function):
    lazy = da.from_array(B[:, :64] * (np.arange(64) < 32)[:, None], (-1, 32, -1))
    x, _ = getattr(tkgk.distributed, function)(A, lazy, x0=np.ones((12, 64, 4)))
    assert error(x.compute(scheduler="threads"), solution(A, lazy.compute())) < 1e-7


def test_a_bit_generator_repeats():
    x, _ = tkgk.distributed.solve(
        A, da.from_array(B, (-1, 32, -1)), rng=np.random.PCG64(shifted(1))
    )
    assert np.array_equal(x.compute(scheduler="threads"), x.compute(scheduler="threads"))


def test_dask_knows_the_size_of_a():
    large = generator(0).standard_normal((500, 500, 4))
    x, _ = tkgk.distributed.solve(large, np.ones((500, 4)))
    nodes = [getattr(node, "value", node) for node in dict(x.dask).values()]
    assert large.nbytes <= max(map(sizeof, nodes)) < 1.1 * large.nbytes


def test_no_columns():
    assert tkgk.distributed.solve(A, B[:, :0])[0].compute(scheduler="threads").shape == (12, 0, 4)


@pytest.mark.parametrize("function", ["solve", "lstsq"])
def test_bounds_and_l1(client, function):
    wide, X = A[:6], np.abs(solution(A, B[:, :70]))
    upper, rhs = X + 0.1, tkgk.tprod(wide, X)
    options = {"l1": 0.5, "damp": 1} if function == "lstsq" else {"l1": 0.5}
    lazy = da.from_array(rhs, (-1, 32, -1))
    x, _ = getattr(tkgk.distributed, function)(
        wide, lazy, bounds=(np.zeros(4), da.from_array(upper)), **options
    )
    assert (
        error(x.compute(), getattr(tkgk, function)(wide, rhs, bounds=(0, upper), **options).x)
        < 1e-6
    )


def test_another_transform_and_more_axes(client):
    deep, X = A.reshape(30, 12, 2, 2), solution(A, B).reshape(12, 200, 2, 2)
    lazy = da.from_array(tkgk.tprod(deep, X, transform="dct"), (-1, 64, 1, 1))
    assert error(tkgk.distributed.solve(deep, lazy, transform="dct")[0].compute(), X) < 1e-7
    x, _ = tkgk.distributed.lstsq(deep, lazy[:, 0], reg=deep, damp=1, transform="dct")
    assert error(x.compute(), X[:, 0] / 2) < 1e-7


@pytest.mark.parametrize(
    "options",
    [{"damp": [1, np.inf, 3]}, {"support": generator(0).random((12, 200, 4)) < 0.5}],
    ids=["damp", "support"],
)
def test_dampings_by_frequency_and_a_support(options):
    x, _ = tkgk.distributed.lstsq(A, da.from_array(B, (-1, 128, -1)), **options)
    assert error(x.compute(scheduler="threads"), tkgk.lstsq(A, B, **options).x) < 1e-6
