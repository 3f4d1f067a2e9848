import struct

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from oracle import random

from tkgk._apps.files import arrays
from tkgk._apps.files.arrays import Source, read_array, write_array
from tkgk._apps.files.safety import FileError


@pytest.mark.parametrize("name", ["x.npy", "x.NPZ", "x.Mat", "x.mtx", "x.h5", "large.mat"])
def test_round_trip_and_cut_files(name, tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "_VERSION_5_LIMIT", 0 if name == "large.mat" else 2**31)
    path, x = tmp_path / name, random((30, 4), 0, complex)
    write_array(Source(path), x)
    assert [p.name for p in tmp_path.iterdir()] == [name]
    assert np.allclose(read_array(Source(path)), x, rtol=1e-15, atol=0)
    (tmp_path / f"cut-{name}").write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(FileError, match=f"cut-{name}.*cut short"):
        read_array(Source(tmp_path / f"cut-{name}"))


def test_sparse_files(tmp_path):
    S = scipy.sparse.csr_matrix([[0, 2.5], [1, 0]])
    scipy.sparse.save_npz(tmp_path / "s.npz", S)
    scipy.io.savemat(tmp_path / "s.mat", {"S": S * 1j, "note": "text"})
    assert (read_array(Source(tmp_path / "s.npz")) != S).nnz == 0
    assert (read_array(Source(tmp_path / "s.mat")) != S * 1j).nnz == 0


def test_pickles_are_refused(tmp_path):
    np.savez(tmp_path / "a.npz", a=np.array([{}]))
    with pytest.raises(FileError, match="Object arrays"):
        read_array(Source(tmp_path / "a.npz"))


@pytest.mark.parametrize("name", ["allow_pickle", "file", "_x"])
def test_any_name_in_an_archive(name, tmp_path):
    write_array(Source(tmp_path / "x.npz", name), np.arange(3.0))
    assert np.load(tmp_path / "x.npz")[name].tolist() == [0, 1, 2]


@pytest.mark.parametrize("suffix", arrays.SUFFIXES)
@pytest.mark.parametrize("start", [b"", b"Octave-1-L"])
def test_another_format_is_not_called_cut_short(suffix, start, tmp_path):
    (tmp_path / f"a{suffix}").write_bytes(start + bytes(range(1, 256)) + bytes(9))
    with pytest.raises(FileError) as caught:
        read_array(Source(tmp_path / f"a{suffix}"))
    assert "cut short" not in str(caught.value)


def test_hdf5(tmp_path):
    with h5py.File(tmp_path / "f.h5", "w") as file:
        file["scan/A"], file["title"] = random((3, 2, 4)), "text"
        file["pairs"] = np.array([(1, 2)], [("real", "f8"), ("imag", "f8")])
        file["packed"] = np.int16([4, -99])
        file["packed"].attrs.update(_FillValue=-99, scale_factor=0.5)

    def read(name):
        return read_array(Source.parse(f"{tmp_path}/f.h5:{name}"))

    assert np.array_equal(read("/scan/A"), random((3, 2, 4)))
    assert read("pairs") == 1 + 2j
    assert np.array_equal(read("packed"), [2, np.nan], equal_nan=True)
    with pytest.raises(FileError, match=r"'title' is of class.*one of packed, pairs, scan/A"):
        read("title")


def test_a_file_that_needs_too_much_memory_is_named(tmp_path):
    header = struct.pack("<5i", 0, 2**29, 2**29, 0, 2)
    (tmp_path / "huge.mat").write_bytes(header + b"A\0" + bytes(64))
    with pytest.raises((MemoryError, FileError), match=r"huge\.mat: \w"):
        read_array(Source(tmp_path / "huge.mat"))
