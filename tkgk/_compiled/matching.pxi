# The structural rank of a sparse pattern, by the method of Pothen and Fan.
# SciPy's own search takes exponential time on some ordinary patterns, such as a shuffled band.

def structural_rank(const int64_t[::1] indptr, const int32_t[::1] indices, int64_t columns):
    """The most entries of a CSR pattern of which no two share a row or a column."""
    cdef int64_t rows = indptr.shape[0] - 1, rank = 0, rank_before = -1, phase = 0
    cdef int64_t root, row, column, depth, start, end, k
    cdef int32_t[::1] row_of = np.full(columns, -1, np.int32)
    cdef int32_t[::1] column_of = np.full(rows, -1, np.int32)
    cdef int32_t[::1] seen_in_phase = np.zeros(columns, np.int32)
    cdef int64_t[::1] maybe_free = np.array(indptr)  # a row's entries before this one are taken
    cdef int32_t[::1] path = np.empty(rows, np.int32)  # each row wants the column of the next
    cdef int32_t[::1] tried = np.empty(rows, np.int32)
    with nogil:
        while rank_before < rank < min(rows, columns):
            rank_before, phase = rank, phase + 1
            for root in range(rows):
                depth = 0 if column_of[root] < 0 else -1
                path[0], tried[0] = root, 0
                while depth >= 0:
                    row = path[depth]
                    start, end = indptr[row], indptr[row + 1]
                    while maybe_free[row] < end and row_of[indices[maybe_free[row]]] >= 0:
                        maybe_free[row] += 1
                    if maybe_free[row] < end:
                        column = indices[maybe_free[row]]
                        for k in range(depth, -1, -1):
                            row_of[column] = path[k]
                            column_of[path[k]], column = column, column_of[path[k]]
                        rank += 1
                        break
                    if tried[depth] == end - start:
                        depth -= 1
                        continue
                    # Phases go through a row from either end in turn, so that fewer are needed.
                    column = indices[start + tried[depth] if phase % 2 else end - 1 - tried[depth]]
                    tried[depth] += 1
                    if seen_in_phase[column] != phase:
                        seen_in_phase[column] = phase
                        depth += 1
                        path[depth], tried[depth] = row_of[column], 0
    return rank
