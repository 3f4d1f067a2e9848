import struct

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from oracle import random, sparse_slices

from tkgk._apps.files.arrays import Source, read_array
from tkgk._apps.files.matlab import write_mat73
from tkgk._apps.files.safety import FileError


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def test_version_5_stores_doubles_as_bytes(tmp_path):
    flags = element(6, struct.pack("<II", 0x0806, 0))  # complex, of class double
    parts = element(2, bytes([1, 2, 3, 200])) + element(2, bytes([0, 9, 0, 0]))
    body = flags + element(5, struct.pack("<ii", 2, 2)) + element(1, b"A") + parts
    (tmp_path / "a.mat").write_bytes(b"MATLAB 5.0".ljust(124) + b"\0\1IM" + element(14, body))
    A = read_array(Source(tmp_path / "a.mat"))
    assert A.dtype == np.complex128
    assert A.tolist() == [[1, 3], [2 + 9j, 200]]


def test_version_7_3_in_matlabs_layout(tmp_path):
    path, A = tmp_path / "a.MAT", random((4, 3, 2), 0, complex)
    with h5py.File(path, "w", userblock_size=512) as file:
        file["A"] = np.rec.fromarrays([A.T.real, A.T.imag], names="real,imag")
        sparse = file.create_group("S")
        sparse["data"], sparse["ir"], sparse["jc"] = (
            [5.0, 7],
            np.uint64([2, 0]),
            np.uint64([0, 1, 2]),
        )
        sparse.attrs["MATLAB_sparse"] = np.uint64(3)
        file["note"] = np.uint16([[104], [105]])
        file.create_group("#refs#")
        for name, kind in (("A", "double"), ("S", "double"), ("note", "char")):
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert np.array_equal(read_array(Source.parse(f"{path}:A")), A)
    assert read_array(Source(path, "S")).toarray().tolist() == [[0, 7], [0, 0], [5, 0]]
    with pytest.raises(FileError, match=r"one of A, S$"):
        read_array(Source(path))


def test_objects_and_hidden_variables_do_no_harm(tmp_path):
    def variable(number, *parts):
        return element(14, element(6, struct.pack("<II", number, 0)) + b"".join(parts))

    unnamed = variable(9, element(5, struct.pack("<ii", 1, 2)), element(1, b""), element(2, b"12"))
    string = variable(17, *(element(1, word) for word in (b"note", b"MCOS", b"string")), unnamed)
    path = tmp_path / "a.mat"
    scipy.io.savemat(
        path, {"A": [[2.0, 3]], "options": {"tol": 1.0}, "names": np.array(["a", 1], object)}
    )
    data = path.read_bytes()
    path.write_bytes(data[:128] + string + data[128:] + unnamed)
    assert read_array(Source(path)).tolist() == [[2, 3]]
    with pytest.raises(FileError, match=r"'note' is of class object.* A, options.tol$"):
        read_array(Source(path, "note"))


@pytest.mark.parametrize("compressed", [False, True])
def test_structs_and_cells(compressed, tmp_path):
    path, A = tmp_path / "a.mat", random((4, 3, 2), 0, complex)
    dense, sparse = np.empty((2, 2), object)
    dense[0], dense[1] = A[:, :, 0], A[:, :, 1]
    sparse[0], sparse[1] = sparse_slices(A)
    problem = {"name": "p", "A": dense, "aux": {"S": sparse, "b": np.uint8([[1, 2]])}}
    scipy.io.savemat(path, {"Problem": problem}, do_compression=compressed)
    assert np.array_equal(read_array(Source(path, "Problem.A")), A)
    assert np.array_equal(read_array(Source(path, "Problem.aux.S"))[1].toarray(), A[:, :, 1])
    assert read_array(Source(path, "Problem.aux.b")).dtype == np.float64
    with pytest.raises(FileError, match=r"Problem.A, Problem.aux.S, Problem.aux.b$"):
        read_array(Source(path))


def test_structs_and_cells_in_version_7_3(tmp_path):
    path, A = tmp_path / "a.mat", random((4, 3, 2))
    write_mat73(path, "first", A[:, :, 0])
    with h5py.File(path, "r+") as file:
        file["#refs#/a"], file["P/b"] = A[:, :, 1].T, [[1.0, 2]]
        cell = np.array([[file["first"].ref], [file["#refs#/a"].ref]], h5py.ref_dtype)
        file.create_dataset("P/A", data=cell)
        for name, kind in {
            "#refs#/a": "double",
            "P/b": "double",
            "P": "struct",
            "P/A": "cell",
        }.items():
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    assert np.array_equal(read_array(Source(path, "P.A")), A)
    assert read_array(Source(path, "P.b")).tolist() == [[1], [2]]


def test_the_class_is_written_in_matlabs_string_type(tmp_path):
    write_mat73(tmp_path / "x.mat", "x", np.ones(3))
    with h5py.File(tmp_path / "x.mat") as file:
        string = file["x"].attrs.get_id("MATLAB_class").get_type()
        assert (string.get_strpad(), string.get_size()) == (h5py.h5t.STR_NULLTERM, 6)
        assert file["x"].attrs["MATLAB_class"] == b"double"


def octave(name, kind, data, **facts):
    lines = {"name": name, "type": kind, **facts}
    return "".join(f"# {key}: {value}\n" for key, value in lines.items()) + f"{data}\n\n\n"


def test_octaves_text(tmp_path):
    path, decoy = tmp_path / "a.mat", "\n" + octave("X", "scalar", 1)
    text = "# Created by Octave\n" + octave("s", "string", decoy, elements=1, length=len(decoy))
    text += octave("f", "function handle", "@<anonymous>\n@() k\n# length: 1") + octave(
        "k", "scalar", 3
    )
    text += octave("P", "scalar struct", " 1 1\n# length: 1", ndims=2)
    text += octave("C", "cell", "", rows=1, columns=2)
    text += octave("<cell-element>", "float complex matrix", " (1,2) (3,0)", rows=1, columns=2)
    text += octave("<cell-element>", "double_range", "# base, limit, increment\n0.1 0.3 0.2")
    text += octave("S", "sparse matrix", "2 1 5", nnz=1, rows=2, columns=2)
    text += octave("D", "diagonal matrix", "1\n2", rows=2, columns=3)
    text += octave("T", "matrix", " 1 2 2\n 1\n 2\n 3\n 4", ndims=3)
    path.write_text(text)
    assert np.allclose(read_array(Source(path, "P.C")), [[[1 + 2j, 0.1], [3, 0.3]]])
    assert read_array(Source(path, "S")).toarray().tolist() == [[0, 0], [5, 0]]
    assert read_array(Source(path, "D")).tolist() == [[1, 0, 0], [0, 2, 0]]
    assert read_array(Source(path, "T")).tolist() == [[[1, 3], [2, 4]]]
    with pytest.raises(FileError, match=r"one of S, D, T, P.C$"):
        read_array(Source(path))
    path.write_text(text[:-6])
    with pytest.raises(FileError, match="cut short"):
        read_array(Source(path, "S"))


def test_save_ascii_and_version_4(tmp_path):
    A = np.array([[1.5, -2], [0, 4]])
    np.savetxt(tmp_path / "text.mat", A, fmt="%16.7e", delimiter="")
    scipy.io.savemat(tmp_path / "old.mat", {"A": A, "note": "text"}, format="4")
    for name in ("text.mat", "old.mat"):
        assert np.array_equal(read_array(Source(tmp_path / name)), A)
