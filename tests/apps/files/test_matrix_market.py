import numpy as np
import pytest
import scipy.io
import scipy.sparse
from oracle import random

from tkgk._apps.files.arrays import Source, read_array
from tkgk._apps.files.safety import FileError


@pytest.fixture
def read(tmp_path):
    def call(text):
        (tmp_path / "a.mtx").write_text(text)
        matrix = read_array(Source(tmp_path / "a.mtx"))
        return (matrix.toarray() if scipy.sparse.issparse(matrix) else matrix).tolist()

    return call


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_matrix_market_as_people_save_it(encoding, tmp_path):
    text = "%%MatrixMarket MATRIX coordinate real symmetric\r\n% é\r\n2 2 2\r\n1 1 +1.5E0\r\n2\t1 3"
    (tmp_path / "a.mtx").write_bytes(text.encode(encoding))
    assert read_array(Source(tmp_path / "a.mtx")).toarray().tolist() == [[1.5, 3], [3, 0]]
    (tmp_path / "a.mtx").write_bytes(text.replace("1.5", "1,5").encode(encoding))
    with pytest.raises(FileError, match="line 4"):
        read_array(Source(tmp_path / "a.mtx"))


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("%MatrixMarket matrix coordinate float\n1 2 1\n% i j a\n1 2 0.2D+01 % two", [[0, 2]]),
        ("%%MatrixMarket matrix array real general\n1 2\n0.3-114\n1E+2\n", [[3e-115, 100]]),
        ("%%MatrixMarket vector array real general\n2\n2\n-8e-1\n\n", [[2], [-0.8]]),
        ("%%MatrixMarket vector coordinate integer general\n2 1\n2 7\n", [[0], [7]]),
        ("%%MatrixMarket matrix coordinate pattern symmetric\n2 2 1\n1 2\n", [[0, 1], [1, 0]]),
        ("%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n1 2 3\n2 1 3", [[0, 3], [3, 0]]),
        ("%%MatrixMarket matrix array real symmetric\n2 2\n4\n1\n1\n3\n", [[4, 1], [1, 3]]),
    ],
)
def test_dialects(read, text, matrix):
    assert read(text) == matrix


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
def test_scipys_files_whole_and_short(read, symmetry, form, tmp_path):
    M = random((4, 4), 0, complex)
    M = M + {"symmetric": M.T, "skew-symmetric": -M.T, "hermitian": M.T.conj()}.get(symmetry, 0)
    scipy.io.mmwrite(tmp_path / "m.mtx", form(M), symmetry=symmetry)
    lines = (tmp_path / "m.mtx").read_text().splitlines(keepends=True)
    assert np.allclose(read("".join(lines)), M, rtol=1e-14, atol=0)
    with pytest.raises(FileError, match="cut short"):
        read("".join(lines[:-1]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("coordinate real symmetric\n2 2 2\n1 2 3\n2 1 4\n", "both triangles"),
        ("coordinate real general\n2 2 1\n1 2 3\n2 1 4\n", "has 2 entries"),
        ("coordinate real general\n2 2 1\n0 2 3\n", "out of bounds"),
        ("coordinate quaternion general\n2 2 0\n", "'quaternion'"),
        ("array real symmetric\n2 1\n1\n2\n", "2 x 1"),
    ],
)
def test_a_broken_file_names_its_cause(read, text, cause):
    with pytest.raises(FileError, match=cause) as caught:
        read(f"%%MatrixMarket matrix {text}")
    assert "cut short" not in str(caught.value)


def test_a_long_file_and_one_fault_in_it(read, tmp_path):
    M = random((100, 120))
    scipy.io.mmwrite(tmp_path / "m.mtx", scipy.sparse.coo_array(M), precision=17)
    lines = (tmp_path / "m.mtx").read_text().splitlines(keepends=True)
    assert read("".join([*lines[:7000], "\n% half\n", *lines[7000:]])) == M.tolist()
    lines[7000] = "1 2 3.5.1\n"
    with pytest.raises(FileError, match="line 7001 is"):
        read("".join(lines))
