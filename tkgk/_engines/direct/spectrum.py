"""How B lies along the singular vectors of A, by one SVD that serves every damping."""

import numpy as np

from ..._problem.problem import Problem
from ..._support.blas_threads import single_threaded_blas
from ..._support.memory import require_memory
from ..._tensor.matrices import to_matrices
from .batches import Batch, Batches, square
from .scales import SliceScales
from .svd import SVD, SVD_BYTES


def singular_spectrum(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """For a fit with no damping. An Operator keeps the SVD.

    Returns the singular values that the rank rule keeps, how often bcirc(A) has each, the share of
    ||B||^2 along each, and the share along none.
    """
    request, slices, team = problem.request, problem.slices, problem.team
    scales, B = SliceScales(slices, 0.0, False, team), request.B
    if request.dtype.kind == "c" and slices.dtype.kind != "c":
        B = np.concatenate([B.real, B.imag], axis=1)
    b = to_matrices(B, problem.scales.row_exponents, slices.transform, slices.dtype, team)
    batches, key = Batches(scales, stay_sparse=False), ("svd", slices.derived.lineage)
    svds, found = slices.derived.kept.factors.get(key, {}), {}
    size = SVD_BYTES * 8 * scales.shape[0] * scales.shape[1]
    require_memory(size * (1 + slices.matrix_count / 2), "an SVD", "name no method")

    def project(batch: Batch) -> None:
        first = 0 if slices.is_separable else int(batch.numbers[0])
        if first not in svds:
            svds[first] = SVD(batches.stored(batch), scales)
        found[id(batch)] = svds[first].projections(batch, batch.of(b), scales)

    all_batches = batches.split(np.arange(scales.spectrum.count), B.shape[1], slices.is_separable)
    with single_threaded_blas(team):
        batches.for_each(project, all_batches[:1], 0, team)  # a separable A has one SVD for all
        batches.for_each(
            project, all_batches[1:], slices.stored * slices.matrix_count * min(scales.shape), team
        )
    if request.A.prepared is not None:
        slices.derived.kept.add(key, svds)
    values, counts, powers, rest, total = [], [], [], 0.0, 0.0
    for batch in all_batches:
        own_values, own_powers, own_rest = found[id(batch)]
        values.append(own_values)
        counts.append(np.full(len(own_values), batch.weight * (batch.columns.start == 0)))
        powers.append(batch.weight * own_powers)
        rest, total = rest + batch.weight * own_rest, total + batch.weight * square(batch.of(b))
    total = total or 1.0
    return (
        np.concatenate(values),
        np.concatenate(counts),
        np.concatenate(powers) / total,
        rest / total,
    )
