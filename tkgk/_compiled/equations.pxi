# The table of equations, in one pass over the rows.


def equations(norms, factors, row_scales, row_weights, largest, double share, double tiny,
              double diag):
    """The table of tkgk_row for the equations |factors[f]| scales[i] a_i x + diag v_i = b_i.

    `norms` are the squares for a_i, at each frequency or once for all. An equation counts as zero
    where its own is at most `tiny`, or that `share` of largest[i]. One number may stand for those
    of all rows.
    """
    cdef int64_t f, i, count = len(factors), m = norms.shape[1], step = m * (len(norms) > 1)
    cdef ByRow scales = by_row(row_scales, m), weights = by_row(row_weights, m)
    cdef ByRow tops = by_row(largest, m)
    cdef const double *stored = <const double *>address(norms, 8 * (m + step * (count - 1)))
    cdef const double *parts = <const double *>address(factors, 16 * count)
    cdef double gain, row_scale, norm
    table = np.empty((count, m, 4))
    cdef tkgk_row *rows = <tkgk_row *>address(table, count * m * sizeof(tkgk_row), True)
    with nogil:
        for f in range(count):
            gain = fabs(parts[2 * f])
            gain = hypot(gain, parts[2 * f + 1]) if parts[2 * f + 1] else gain
            for i in range(m):
                row_scale = gain * of_row(&scales, i)
                norm = row_scale * row_scale * stored[f * step + i]
                if norm <= max(share * of_row(&tops, i), tiny):
                    row_scale = norm = 0
                norm += diag * diag
                rows[f * m + i] = tkgk_row(
                    row_scale, diag, 1 / norm if norm else 0, of_row(&weights, i))
    return table


def faintness(table):
    """For each frequency: the most that a row's norm lies below its largest at any frequency."""
    cdef int64_t f, i, count = table.shape[0], m = table.shape[1]
    cdef const tkgk_row *rows = <const tkgk_row *>address(table, count * m * sizeof(tkgk_row))
    cdef double least
    ratios = np.empty(count)
    cdef double *squares = <double *>address(ratios, 0, True)
    for f in range(count):
        squares[f] = 1
    for i in range(m):
        least = INFINITY
        for f in range(count):
            if rows[f * m + i].row_scale > 0:
                least = min(least, rows[f * m + i].inverse)
        for f in range(count):
            if rows[f * m + i].row_scale > 0:
                squares[f] = max(squares[f], rows[f * m + i].inverse / least)
    return np.sqrt(ratios)
