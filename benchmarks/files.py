"""Times each reader of the command line against the library that reads that format best."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import scipy.sparse
from measure import in_turn, ms, report

from tkgk._apps.files.arrays import Source, read_array

ROWS = 4000, 40_000  # a usual table, and ten times that
COLUMNS = 20


def cases(folder: Path, rows: int) -> Iterator[tuple[str, Path, Callable[[], object]]]:
    """Each writes its file, and gives the peer that reads it."""
    A = np.random.default_rng(0).standard_normal((rows, COLUMNS))
    csv, mtx, mat, h5, npz = (folder / f"a.{end}" for end in ("csv", "mtx", "mat", "h5", "npz"))
    np.savetxt(csv, A, delimiter=",")
    yield "a plain table", csv, lambda: np.loadtxt(csv, delimiter=",")
    plain = csv.rename(folder / "plain.csv")
    csv.write_text(plain.read_text().replace(",", ";").replace(".", ","))
    yield "decimal commas", csv, lambda: np.loadtxt(plain, delimiter=",")
    csv.write_text(plain.read_text().replace("e", "D"))
    yield "Fortran's D, cell by cell", csv, lambda: np.loadtxt(plain, delimiter=",")
    octave = f"# name: A\n# type: matrix\n# rows: {rows}\n# columns: {COLUMNS}\n"
    mat.write_text(octave + plain.read_text().replace(",", " "))
    yield "Octave's text", mat, lambda: np.loadtxt(mat)
    np.savetxt(csv, A.reshape(COLUMNS, rows).repeat(5, axis=0), delimiter=",")
    yield (
        "a table with 100 rows, and that many columns",
        csv,
        lambda: np.loadtxt(csv, delimiter=","),
    )
    np.savetxt(csv, A.ravel())
    yield "one column", csv, lambda: np.loadtxt(csv)
    for name, matrix in ("dense .mtx", A), ("sparse .mtx", scipy.sparse.coo_array(A)):
        scipy.io.mmwrite(mtx, matrix)
        yield name, mtx, lambda: scipy.io.mmread(mtx)
    scipy.io.savemat(mat, {"A": A})
    yield ".mat", mat, lambda: scipy.io.loadmat(mat)
    np.savez(npz, A=A)
    yield ".npz", npz, lambda: np.load(npz)["A"]
    with h5py.File(h5, "w") as file:
        file["A"] = A
    yield ".h5", h5, lambda: h5py.File(h5)["A"][()]


def main() -> None:
    for rows in ROWS:
        with tempfile.TemporaryDirectory() as folder:
            for name, path, peer in cases(Path(folder), rows):
                ours, theirs = in_turn(partial(read_array, Source(path)), peer, rounds=3)
                report(
                    f"{rows} rows, {name}: time over the peer's",
                    ours / theirs,
                    ms(ours, theirs),
                )


if __name__ == "__main__":
    main()
