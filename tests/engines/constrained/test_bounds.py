"""What bounds mean: for complex data, in single precision, and where they may be misread."""

import numpy as np
import pytest
import scipy.optimize
from oracle import circulant, error, random, sparse_slices, stacked

import tkgk

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def real_rows(M):
    return np.vstack([M.real, M.imag])


@pytest.mark.parametrize("options", [{"method": "auto"}, {"maxiter": 3000}])
@pytest.mark.parametrize("n", [1, 4, 5])
@pytest.mark.parametrize("form", ["dense", "sparse", "separable", "prepared", "real"])
def test_bounds_with_complex_data_mean_a_real_x(form, n, options):
    A, B = random((9, 6, n), 0, float if form == "real" else complex), random((9, 1, n), 1, complex)
    A = A[:, :, :1] * random(n, 2, complex) if form == "separable" else A
    given = {"sparse": sparse_slices, "prepared": tkgk.Operator}.get(form, np.asarray)(A)
    reg, weights = random((4, 6, n), 3, complex), np.abs(random((9, 1, 1 if n < 5 else n), 4))
    result = tkgk.lstsq(given, B, bounds=(0, 0.2), damp=0.5, reg=reg, weights=weights, **options)
    roots = np.sqrt(stacked(np.broadcast_to(weights, B.shape)))
    M, b = roots * circulant(A), roots * stacked(B)
    both = (
        real_rows(np.vstack([M, 0.5 * circulant(reg)])),
        real_rows(np.pad(b, [(0, 4 * n), (0, 0)])),
    )
    exact = scipy.optimize.lsq_linear(both[0], both[1][:, 0], (0, 0.2), "bvls", 1e-14).x
    assert result.x.dtype == float and error(stacked(result.x)[:, 0], exact) < 1e-6
    assert result.residual == pytest.approx(error(M @ stacked(result.x), b))


@pytest.mark.parametrize("dtype", ["c8", "c16"])
@pytest.mark.parametrize("tubes", [(3,), (2, 3)])
def test_a_complex_system_gives_twice_the_equations(tubes, dtype):
    A, X = random((7, 10, *tubes), 0, dtype), np.abs(random((10, 2, *tubes), 1))
    B = tkgk.tprod(A, X).astype(dtype)
    x = tkgk.solve(A, B, bounds=(0, np.inf), method="gs-tkgk", x_true=X).x
    assert x.dtype == A.real.dtype and error(x, X) < 1e-2


def test_a_transform_with_no_real_tubes_is_refused():
    unitary = np.linalg.qr(random((3, 3), 0, complex))[0]
    with pytest.raises(ValueError, match="bounds need a real x"):
        tkgk.lstsq(random((4, 2, 3)), random((4, 3)), bounds=(0, 1), transform=unitary)


@pytest.mark.parametrize("function", [tkgk.solve, tkgk.lstsq])
def test_equal_bounds_in_single_precision(function):
    A, b = np.float32([[1, 1]]), np.float32([1])
    x = function(A, b, bounds=([0.1, 0], [0.1, 2])).x
    assert x[0] == np.float32(0.1) and x[1] == pytest.approx(0.9, 1e-3)


@pytest.mark.parametrize("bounds", [[(0, 1), (2, 3)], ((0, 1), (2, 3)), np.array([[0, 1], [2, 3]])])
def test_two_pairs_for_two_unknowns_warn_and_keep_their_meaning(bounds):
    with pytest.warns(UserWarning, match="a pair for each unknown"):
        assert tkgk.lstsq(np.eye(2), [5.0, 5.0], bounds=bounds).x.tolist() == [2, 3]
    assert tkgk.lstsq(np.eye(2), [5.0, 5.0], bounds=([0, 1], [2, 3])).x.tolist() == [2, 3]


def test_a_vector_for_a_square_x_warns_and_keeps_its_meaning():
    upper, B = np.array([1, 2, 3]), np.full((3, 3), 5.0)
    with pytest.warns(UserWarning, match=r"vector\[:, None\]"):
        x = tkgk.lstsq(np.eye(3), B, bounds=(0, upper)).x
    assert (x == upper).all() and (tkgk.lstsq(np.eye(3), B, bounds=(0, upper[None])).x == x).all()
