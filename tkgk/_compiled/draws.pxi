# Rows drawn by their weights.


def draw_rows(const double[::1] totals, const double[::1] uniform):
    """As numpy.searchsorted(totals, uniform * totals[-1], "right"), in constant time for each.

    `totals` are the running sums of the weights. A guide holds where each of m equal spans starts.
    """
    cdef int64_t i, k, row = 0, m = totals.shape[0]
    cdef double level, span = totals[m - 1] / m
    drawn = np.empty(uniform.shape[0], np.int64)
    cdef int64_t[::1] rows = drawn, guide = np.empty(m, np.int64)
    with nogil:
        for i in range(m):
            while row < m - 1 and totals[row] <= i * span:
                row += 1
            guide[i] = row
        for k in range(uniform.shape[0]):
            level, row = uniform[k] * totals[m - 1], guide[<int64_t>(uniform[k] * m)]
            row += (row < m - 1) & (totals[row] <= level)  # mostly enough, and with no branch
            while row < m - 1 and totals[row] <= level:
                row += 1
            rows[k] = row
    return drawn
