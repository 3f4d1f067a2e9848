# Solves with the sparse factors that SuperLU has found.

ctypedef fused Number:
    double
    double complex


def solve_triangle(const int32_t[::1] indptr, const int32_t[::1] indices, const Number[::1] values,
                   const Number[::1] inverse_diagonal, bint is_lower, bint is_transposed,
                   Number[:, ::1] x):
    """Divide x by a triangular CSC matrix or its transpose, passing over a stored diagonal."""
    cdef int64_t size = x.shape[0], columns = x.shape[1], step, j, k, c
    cdef Number value
    cdef Number *pivot
    cdef Number *other
    with nogil:
        for step in range(size):
            j = step if is_lower != is_transposed else size - 1 - step
            pivot = &x[j, 0]
            for c in range(0 if is_transposed else columns):
                pivot[c] *= inverse_diagonal[j]
            for k in range(indptr[j], indptr[j + 1]):
                if indices[k] == j:
                    continue
                value, other = values[k], &x[indices[k], 0]
                if columns == 1 and not is_transposed:
                    other[0] -= value * pivot[0]
                elif is_transposed:
                    for c in range(columns):
                        pivot[c] -= value * other[c]
                else:
                    for c in range(columns):
                        other[c] -= value * pivot[c]
            for c in range(columns if is_transposed else 0):
                pivot[c] *= inverse_diagonal[j]
