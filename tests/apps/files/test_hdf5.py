import h5py
import numpy as np
import pytest

from tkgk._apps.files.arrays import Source, read_array
from tkgk._apps.files.safety import FileError

VALUES = np.array([1.5, -2.0, 3.25, 0.0, 60.0, 7.0])


def read(path, name=""):
    return read_array(Source.parse(f"{path}:{name}" if name else str(path)))


@pytest.mark.parametrize(
    "form", ["NETCDF4", "NETCDF4_CLASSIC", "NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET"]
)
@pytest.mark.parametrize(
    ("dtype", "attributes"),
    [
        ("f8", {}),
        ("f4", {"missing_value": np.float32([3.25, -999])}),
        ("f8", {"valid_range": [-1.0, 50.0]}),
        ("f4", {"valid_min": np.float32(0)}),
        ("i4", {}),
        ("i2", {"scale_factor": 0.25, "add_offset": 10.0}),
        ("i2", {"scale_factor": 0.25, "valid_max": np.int16(100)}),
        (
            "i2",
            {
                "scale_factor": 1e-3,
                "add_offset": -2.0,
                "_Unsigned": "true",
                "missing_value": np.int16(-1),
            },
        ),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_netcdf_is_decoded_as_its_own_library_does(tmp_path, form, dtype, attributes):
    netcdf, path = pytest.importorskip("netCDF4"), tmp_path / "b.nc"
    with netcdf.Dataset(path, "w", format=form) as file:
        file.createDimension("row", 7)
        variable = file.createVariable(
            "b", dtype, "row", fill_value=-1 if "_Unsigned" in attributes else None
        )
        variable.setncatts(attributes)
        variable[:6] = VALUES
    with netcdf.Dataset(path) as file:
        expected = file["b"][:].astype(float).filled(np.nan)
    assert np.isnan(expected[6])
    assert np.allclose(read(path), expected, equal_nan=True)


def test_what_was_never_written_is_missing(tmp_path):
    layout = h5py.VirtualLayout((6,), "f8")
    layout[0:4:2], layout[1:4:2] = (
        h5py.VirtualSource(name, "b", (2,)) for name in ("half.h5", "gone.h5")
    )
    with h5py.File(tmp_path / "half.h5", "w") as file:
        file["b"] = [0.0, 5.0]
    with h5py.File(path := tmp_path / "b.h5", "w") as file:
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("filled", (4,), "f8", fillvalue=-9999)[:2] = [0, 5]
        file.create_dataset("chunked", (5,), "i4", chunks=(2,))[:2] = [0, 5]
        file.create_dataset("zeros", (4,), "f8", chunks=(2,), fillvalue=0)[:2] = [0, 5]
        file.create_dataset("empty", (2,), "f8")
    nan = np.nan
    for name, expected in {
        "virtual": [0, nan, 5, nan, nan, nan],
        "filled": [0, 5, nan, nan],
        "chunked": [0, 5, nan, nan, nan],
        "zeros": [0, 5, 0, 0],
        "empty": [nan, nan],
    }.items():
        assert np.array_equal(read(path, name), expected, equal_nan=True)


@pytest.mark.parametrize("suffix", [".h5", ".nxs", ".mdf"])
def test_links_are_followed(tmp_path, suffix):
    with h5py.File(tmp_path / "frames.h5", "w") as file:
        file["run/counts"] = VALUES
    with h5py.File(path := tmp_path / f"scan{suffix}", "w") as file:
        file["detector/counts"] = VALUES
        file["plot/hard"], file["plot/soft"] = file["detector/counts"], h5py.SoftLink("/detector")
    assert np.array_equal(read(path), VALUES)
    with h5py.File(path, "r+") as file:
        file["outer"] = h5py.ExternalLink("frames.h5", "/run")
        file["broken"] = h5py.ExternalLink("gone.h5", "/counts")
    for name in ("plot/hard", "/plot/soft/counts", "outer/counts"):
        assert np.array_equal(read(path, name), VALUES)
    with pytest.raises(FileError, match=r"several arrays.*outer/counts"):
        read(path)
    with pytest.raises(FileError, match="link 'broken'"):
        read(path, "broken")


def test_only_a_compound_that_is_plainly_complex_is_read_so(tmp_path):
    with h5py.File(path := tmp_path / "b.h5", "w") as file:
        file["pair"] = np.rec.fromarrays([VALUES, -VALUES], names="Re,Im")
        file["table"] = np.rec.fromarrays([VALUES, -VALUES], names="range,intensity")
    assert np.array_equal(read(path, "pair"), VALUES * (1 - 1j))
    with pytest.raises(FileError, match="not a numeric array"):
        read(path, "table")
