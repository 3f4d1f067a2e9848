# Takes complex numbers apart in one pass, where numpy needs two with a stride.

def split_parts(const cython.floating[:, ::1] pairs, cython.floating[:, :, ::1] out):
    """out[i] gets the real parts of row i, and then its imaginary parts."""
    cdef int64_t i, k
    if (out.shape[0], out.shape[1], 2 * out.shape[2]) != (pairs.shape[0], 2, pairs.shape[1]):
        raise ValueError("out does not fit the pairs")
    with nogil:
        for i in range(out.shape[0]):
            for k in range(out.shape[2]):
                out[i, 0, k], out[i, 1, k] = pairs[i, 2 * k], pairs[i, 2 * k + 1]
