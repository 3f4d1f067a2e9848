# The table of equations and the norms of the columns, each in one pass over the rows.


def fill_equations(const double[:, ::1] norms, const double[::1] gains, const double[:] scales,
                   const double[:] weights, const double[:] floors, double diag,
                   double[:, :, ::1] table):
    """Fill a table of tkgk_row for the equations gains[f] * scales[i] * a_i x + diag * v_i = b_i.

    `norms` are the squares for a_i, at each frequency or once for all. An equation counts as zero
    where its own is at most floors[i].
    """
    cdef int64_t f, i
    cdef double row_scale, norm
    cdef const double *stored
    with nogil:
        for f in range(table.shape[0]):
            stored = &norms[f if norms.shape[0] > 1 else 0, 0]
            for i in range(table.shape[1]):
                row_scale = gains[f] * scales[i]
                norm = row_scale * row_scale * stored[i]
                if norm <= floors[i]:
                    row_scale = norm = 0
                norm += diag * diag
                (<tkgk_row *>&table[f, i, 0])[0] = tkgk_row(
                    row_scale, diag, 1 / norm if norm else 0, weights[i])


def add_column_squares(const cython.floating[::1] numbers, int parts, const int64_t[::1] indptr,
                       const int32_t[::1] indices, const double[::1] row_weights,
                       double[::1] sums):
    """sums_j += row_weights_i |a_ij|^2, for a dense or CSR matrix with `parts` numbers an entry."""
    cdef int64_t i, j, k, l = sums.shape[0], last = parts - 1
    cdef bint is_dense = indptr is None
    cdef const cython.floating *row
    cdef double weight, square
    with nogil:
        for i in range(row_weights.shape[0]):
            weight = row_weights[i]
            if not is_dense:
                for k in range(indptr[i], indptr[i + 1]):
                    square = <double>numbers[k << last] * numbers[k << last]
                    if last:
                        square += <double>numbers[2 * k + 1] * numbers[2 * k + 1]
                    sums[indices[k]] += weight * square
                continue
            row = &numbers[i * l * parts]
            if last:
                for j in range(l):
                    sums[j] += weight * row[2 * j] * row[2 * j]
                    sums[j] += weight * row[2 * j + 1] * row[2 * j + 1]
            else:
                for j in range(l):
                    sums[j] += weight * row[j] * row[j]
