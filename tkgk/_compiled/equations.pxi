# The table of equations, in one pass over the rows.


def fill_equations(const double[:, ::1] norms, const double[::1] gains, row_scales, row_weights,
                   row_floors, double diag, double[:, :, ::1] table):
    """Fill a table of tkgk_row for the equations gains[f] * scales[i] * a_i x + diag * v_i = b_i.

    `norms` are the squares for a_i, at each frequency or once for all. An equation counts as zero
    where its own is at most floors[i]. One number may stand for those of all rows.
    """
    cdef int64_t f, i, m = table.shape[1]
    cdef ByRow scales = by_row(row_scales, m), weights = by_row(row_weights, m)
    cdef ByRow floors = by_row(row_floors, m)
    cdef double row_scale, norm
    cdef const double *stored
    with nogil:
        for f in range(table.shape[0]):
            stored = &norms[f if norms.shape[0] > 1 else 0, 0]
            for i in range(m):
                row_scale = gains[f] * of_row(&scales, i)
                norm = row_scale * row_scale * stored[i]
                if norm <= of_row(&floors, i):
                    row_scale = norm = 0
                norm += diag * diag
                (<tkgk_row *>&table[f, i, 0])[0] = tkgk_row(
                    row_scale, diag, 1 / norm if norm else 0, of_row(&weights, i))


def faintness(const double[:, :, ::1] table):
    """For each frequency: the most that a row's norm lies below its largest at any frequency."""
    cdef const tkgk_row *rows = <const tkgk_row *>&table[0, 0, 0]
    cdef int64_t f, i, count = table.shape[0], m = table.shape[1]
    cdef double least
    ratios = np.ones(count)
    cdef double *squares = <double *>address(ratios, 0, True)
    for i in range(m):
        least = INFINITY
        for f in range(count):
            if rows[f * m + i].row_scale > 0:
                least = min(least, rows[f * m + i].inverse)
        for f in range(count):
            if rows[f * m + i].row_scale > 0:
                squares[f] = max(squares[f], rows[f * m + i].inverse / least)
    return np.sqrt(ratios)
