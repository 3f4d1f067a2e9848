import importlib.util
import io
import json
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from oracle import conditioned, error, noisy, solution, system
from PIL import Image
from skimage import data

import tkgk
from tkgk._apps.cli import main

A, B = system()
PHOTO = data.astronaut()[100:148, 200:264]


@pytest.fixture(autouse=True)
def inputs(run):
    scipy.io.savemat("data.mat", {"A": A, "B": B, "noisy": noisy(B, 0.1)})
    Image.fromarray(PHOTO).save("photo.png")


def test_solve(run):
    summary = json.loads(run("solve data.mat:A data.mat:B -o x.npy --tau inf --json --plot p.png"))
    assert (summary["converged"], summary["method"]) == (True, "gs-tkgk")
    assert error(np.load("x.npy"), solution(A, B)) < 1e-7
    assert Image.open("p.png").size == (600, 400)
    assert "--lstsq" in run("solve data.mat:A data.mat:noisy -o x.npy", 1)
    run("solve data.mat:A data.mat:noisy -o x.mat:X --damp 2 --split")
    assert error(scipy.io.loadmat("x.mat")["X"], solution(A, noisy(B, 0.1), damp=2)) < 1e-7


def test_weights_and_a_damping_that_chooses_itself(run):
    Path("w.csv").write_text(",".join(["0"] * 5 + ["4"] * 25))
    run("solve data.mat:A data.mat:noisy -o x.npy --weights w.csv --damp 4 --method lsqr")
    assert error(np.load("x.npy"), solution(A[5:], noisy(B, 0.1)[5:], damp=2)) < 1e-7
    summary = json.loads(run("solve data.mat:A data.mat:noisy -o x.npy --damp auto --json"))
    assert summary["damp"] == tkgk.lstsq(A, noisy(B, 0.1), damp="auto").damp > 0


def test_dampings_by_frequency_and_a_support(run):
    Path("d.csv").write_text("1,inf,3\n")
    Path("s.csv").write_text("1\n1\n0\n0\n")
    summary = json.loads(run("solve data.mat:A data.mat:B -o x.npy --damp d.csv --json"))
    assert summary["damp"] == [1, None, 3]
    assert error(np.load("x.npy"), tkgk.lstsq(A, B, damp=[1, np.inf, 3]).x) < 1e-12
    run("solve data.mat:A data.mat:B -o x.npy --support s.csv --transform identity")
    expected = tkgk.lstsq(A, B, support=np.arange(4) < 2, transform="identity").x
    assert error(np.load("x.npy"), expected) < 1e-12


def test_relaxation(run):
    run("solve data.mat:A data.mat:B -o x.npy --relaxation 1.2")
    assert np.array_equal(np.load("x.npy"), tkgk.solve(A, B, relaxation=1.2).x)
    assert "exact systems" in run("solve data.mat:A data.mat:B -o x.npy --relaxation 1 --lstsq", 2)


def test_a_name_that_the_console_cannot_encode(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), "cp1252"))
    assert main(["solve", "data.mat:A", "data.mat:B", "-o", "\u03bb.npy"]) == 0
    sys.stdout.flush()
    assert b"wrote \\u03bb.npy" in raw.getvalue() and Path("\u03bb.npy").exists()


def test_doubt_about_the_damping_is_a_warning_and_no_failure(capsys):
    assert main(["solve", "data.mat:A", "data.mat:B", "-o", "x.npy", "--damp", "AUTO"]) == 0
    assert "--damp auto is in doubt" in capsys.readouterr().err


def test_bounds_and_l1(run):
    np.savez("s.npz", A=[[1.0, 1, 2]], b=[3.0])
    Path("upper.csv").write_text("9,9,0.5\n")
    run("solve s.npz:A s.npz:b -o x.npy --bounds -inf upper.csv")
    assert np.allclose(np.load("x.npy"), [1, 1, 0.5])
    run("solve s.npz:A s.npz:b -o x.npy --lstsq --l1 4")
    assert np.allclose(np.load("x.npy"), [0, 0, 1])
    assert "within the bounds" in run("solve s.npz:A s.npz:b -o x.npy --bounds -1e3 0", 1)


def test_transforms_and_more_axes(run):
    deep, X, M = A.reshape(30, 12, 2, 2), solution(A, B).reshape(12, 3, 2, 2), [[1, 1], [-1, 1]]
    products = {name: tkgk.tprod(deep, X, transform=by) for name, by in (("B", "dct"), ("C", M))}
    scipy.io.savemat("s.mat", {"A": deep, "M": M, **products})
    for flags in ("s.mat:B --transform dct", "s.mat:C --transform s.mat:M"):
        run(f"solve s.mat:A {flags} -o x.mat")
        assert error(scipy.io.loadmat("x.mat")["x"], X) < 1e-7


def test_vectors_as_rows_and_tables(run):
    scipy.io.savemat("rows.mat", {"A": np.diag([2.0, 4]), "b": [3.0, 8], "x0": [1.0, 1]})
    run("solve rows.mat:A rows.mat:b --x0 rows.mat:x0 -o x.csv")
    assert np.allclose(np.loadtxt("x.csv"), [1.5, 2])
    Path("A.csv").write_text("u;v\n2;0\n0;4\n")
    Path("b.csv").write_text("2,5\n8,4\n")
    run("solve A.csv b.csv -o x.npy")
    assert np.allclose(np.load("x.npy"), [[1.25], [2.1]])


def test_one_variable_is_both_a_and_b_only_by_name(run):
    scipy.io.savemat("one.mat", {"A": "a note", "B": np.eye(2)})
    assert "both A and B" in run("solve one.mat one.mat:B -o x.npy", 2)
    run("solve one.mat:B one.mat:B -o x.npy")


@pytest.mark.parametrize("flags", ["", "--method auto", "--lstsq --split"])
def test_a_hard_system_finishes(run, flags):
    hard = conditioned(60, 60, 1e7, 0)
    np.savez("hard.npz", A=hard, b=hard.sum(axis=1))
    summary = json.loads(run(f"solve hard.npz:A hard.npz:b -o x.npy --json {flags}"))
    assert (summary["method"], round(np.log10(summary["condition"]))) == ("direct", 7)
    assert error(np.load("x.npy"), np.ones(60)) < 1e-8


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve none.npy data.mat:B -o x.npy", "none.npy: no such file"),
        ("solve data.mat data.mat:B -o x.npy", "A, B, noisy"),
        ("solve data.mat:A data.mat:B -o data.mat", "also reads"),
        ("solve data.mat:A data.mat:B -o x.mtx", "no tensors"),
        ("solve data.mat:A data.mat:B -o x.npy --x0 data.mat:B", "x0 is data.mat:B"),
        ("deblur photo.png --gaussian 1 -o photo.png", "also reads"),
        ("deblur data.mat --gaussian 1 -o x.png", "data.mat: it is not a PNG"),
        ("deblur photo.png --gaussian 1 -o no/x.png", "folder"),
        ("demo data.mat", "data.mat"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(run, line, words):
    assert words in run(line, 2)
    assert sorted(p.name for p in Path().iterdir()) == ["data.mat", "photo.png"]


def test_a_missing_extra_names_its_install_command(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "PIL.Image", None)
    assert 'pip install "tkgk[imaging]"' in run("deblur photo.png --motion 3 -o x.png", 2)


def test_demo_and_info(run):
    blurred, restored = (
        float(line.split()[2]) for line in run("demo").splitlines() if "PSNR" in line
    )
    assert restored > blurred + 8
    assert Image.open("tkgk-demo.png").size == (900, 490)
    assert ("pyFFTW" if importlib.util.find_spec("pyfftw") else "scipy.fft") in run("info")


def test_a_first_line_that_counts_the_columns(run):
    Path("A.csv").write_text("0,1\n2,1\n1,3\n")
    for b, flags, x in [
        ("0\n4\n7\n", "--header", [1, 2]),
        ("b\n4\n7\n", "", [1, 2]),
        ("2\n4\n7\n", "", [1, 2]),
        ("0\n2\n1\n", "--no-header", [1, 0]),
    ]:
        Path("b.csv").write_text(b)
        printed = run(f"solve A.csv b.csv -o x.npy {flags}")
        assert np.allclose(np.load("x.npy")[:, 0], x, atol=1e-6)
    assert "read A (3, 2), B (3, 1)" in printed
    assert "A.csv: its first line may be a header" in run("solve A.csv b.csv -o x.npy", 2)
