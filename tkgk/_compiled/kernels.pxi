# The kernel tables, and the buffers that kernels are given.


cdef char *address(array, int64_t size, bint written=False) except? NULL:
    """The start of a contiguous array of at least `size` bytes. The caller keeps it alive."""
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | (PyBUF_WRITABLE if written else 0))
    cdef char *start = <char *>view.buf
    cdef int64_t found = view.len
    PyBuffer_Release(&view)
    if found < size:
        raise ValueError(f"a buffer has {found} bytes where the core needs {size}")
    return start


cdef object int64s(array):
    """Indices as the core reads them. On Windows, numpy 1 gives its integers 32 bits by default."""
    return None if array is None else np.ascontiguousarray(array, np.int64)


cdef const tkgk_tile *tile_table(tiles) except NULL:
    return <const tkgk_tile *>address(tiles, len(tiles) * sizeof(tkgk_tile))


cdef struct ByRow:
    const double *values  # NULL if all rows have the same
    double same


cdef ByRow by_row(value, int64_t rows) except *:
    """From one number, or from an array of doubles that the caller keeps alive."""
    if isinstance(value, float):
        return ByRow(NULL, value)
    return ByRow(<const double *>address(value, 8 * rows), 0)


cdef inline double of_row(const ByRow *numbers, int64_t i) noexcept nogil:
    return numbers.values[i] if numbers.values else numbers.same


cdef char *allocate(list owner, int64_t size) except NULL:
    """Memory that lives as long as `owner`, and starts a cache line.

    Each block starts at its own place in a page, so that arrays that are walked together do not
    compete for one cache set.
    """
    cdef size_t stagger = 320 * (len(owner) % 12)
    array = np.empty(size + 8192, np.uint8)
    owner.append(array)
    return <char *>((<size_t>address(array, size) + 4095) // 4096 * 4096 + stagger)


def empty_aligned(tuple shape, dtype):
    """An array that starts a cache line."""
    cdef int64_t side, size = dtype.itemsize
    for side in shape:
        size *= side
    raw = np.empty(size + 64, np.uint8)
    return np.ndarray(shape, dtype, raw, -<size_t>address(raw, size) % 64)


def named_kernel():
    """The one that TKGK_KERNEL names, if any. `os.environ` is slow to miss a name."""
    cdef const char *name = getenv("TKGK_KERNEL")
    return "" if name == NULL else name.decode(errors="replace").lower()


def supported_kernels():
    """The instruction sets that this processor runs, fastest first."""
    names = []
    while tkgk_supported(len(names)) != NULL:
        names.append(tkgk_supported(len(names)).name.decode())
    return names


@cython.final
cdef class Kernels:
    """The kernels of one instruction set, for real numbers of `itemsize` bytes."""

    cdef const tkgk_kernels *table
    cdef readonly int64_t itemsize, width, tile_lanes  # the numbers in a vector, and in a full row
    cdef readonly bint is_for_wide_tiles

    def __cinit__(self, name, int64_t itemsize):
        cdef const tkgk_isa *isa = tkgk_supported(supported_kernels().index(name))
        self.table = isa.for_float if itemsize == 4 else isa.for_double
        self.itemsize = itemsize
        self.width, self.tile_lanes = self.table.width, TKGK_TILE_VECTORS * self.table.width
        self.is_for_wide_tiles = isa.is_for_wide_tiles

    def transfer(self, bint to_tiles, tiles, place, factors, places, spectrum, packed):
        """Copy a block of `spectrum` to the tiles of `packed`, or back.

        `place` holds the integer fields of a tkgk_block, and `tiles` those that meet the block.
        """
        cdef tkgk_block block
        places = int64s(places)
        (block.first_row, block.rows, block.first_column, block.columns, block.frequencies,
         block.parts, block.height) = place
        block.factors = <const double *>address(
            factors, 16 * (block.frequencies if places is None else len(places)))
        block.places = <const int64_t *>address(places, 8 * len(factors))
        cdef int64_t count = len(tiles)
        cdef const tkgk_tile *table = tile_table(tiles)
        cdef int64_t end = table[count - 1].offset + table[count - 1].lanes
        cdef char *lanes = address(packed, end * block.height * self.itemsize, to_tiles)
        cdef char *tubes = address(
            spectrum, block.rows * block.columns * block.frequencies * block.parts * self.itemsize,
            not to_tiles)
        with nogil:
            if to_tiles:
                self.table.pack(table, count, &block, tubes, lanes)
            else:
                self.table.unpack(table, count, &block, lanes, tubes)

    def column_norms(self, tiles, int64_t height, int64_t columns, weights, packed):
        """The squared norm of each column of diag(weights) * packed."""
        cdef ByRow scales = by_row(weights, height)
        cdef const double *first = scales.values if scales.values else &scales.same
        cdef int64_t t, count = len(tiles), step = scales.values != NULL
        cdef const tkgk_tile *table = tile_table(tiles)
        cdef int64_t end = table[count - 1].offset + table[count - 1].lanes
        cdef const char *lanes = address(packed, end * height * self.itemsize)
        norms = np.zeros(columns)
        cdef double *sums = <double *>address(norms, 8 * columns, True)
        with nogil:
            for t in range(count):
                self.table.column_norms(&table[t], first, step, height, lanes, sums)
        return norms

    def dot(self, a, b):
        """The real inner product of two arrays of one size, without waking the threads of BLAS."""
        cdef double sums[2]
        cdef int64_t size = a.nbytes
        cdef const char *first = address(a, size)
        cdef void *second = address(b, size)
        sums[0] = sums[1] = 0
        with nogil:
            self.table.products(size // self.itemsize, first, NULL, NULL, 1, &second, NULL, sums)
        return sums[1]

    def combine(self, double a, x, double b, y):
        """y = a x + b y, in one pass. Returns ||y||^2."""
        cdef double square
        cdef int64_t size = y.nbytes
        cdef const char *first = address(x, size)
        cdef char *second = address(y, size, True)
        with nogil:
            square = self.table.combine(size // self.itemsize, a, first, b, second)
        return square

    def peaks(self, numbers, bounds, int64_t width, out):
        """Write the largest size in each row, as the kernel of this name does. Returns theirs."""
        cdef int64_t i, count = len(out)
        cdef double *peaks = <double *>address(out, 8 * count, True)
        cdef double largest = 0
        bounds = int64s(bounds)
        cdef const int64_t *edges = <const int64_t *>address(bounds, 8 * (count + 1))
        cdef int64_t end = count if edges == NULL else edges[count]
        cdef const char *start = address(numbers, end * width * self.itemsize)
        with nogil:
            self.table.peaks(start, edges, width, count, peaks)
            for i in range(count):
                if peaks[i] > largest or isnan(peaks[i]):
                    largest = peaks[i]
        return largest

    cdef int64_t describe(self, tkgk_slice *matrix, entries, indptr, indices, int64_t m,
                          int64_t l) except -1:
        """Describe the first matrix of a stack, and return the bytes from one to the next."""
        matrix.m, matrix.l, matrix.relaxation = m, l, 1
        matrix.is_complex = entries.dtype.kind == "c"
        matrix.indptr = <const int64_t *>address(indptr, 8 * (m + 1))
        cdef int64_t stored = m * l if indptr is None else matrix.indptr[m]
        cdef int64_t size = (stored * self.itemsize) << matrix.is_complex
        matrix.indices = <const int32_t *>address(indices, 4 * stored)
        matrix.values = address(entries, len(entries) * size)
        matrix.is_sorted = matrix.is_banded = False
        return size


def tile_sums(tiles, by_column):
    """For each tile, the sum of the amounts of its columns."""
    cdef const tkgk_tile *table = tile_table(tiles)
    cdef int64_t t, j, count = len(tiles), columns = len(by_column)
    cdef const double *amounts = <const double *>address(by_column, 8 * columns)
    totals = np.zeros(count)
    cdef double *sums = <double *>address(totals, 8 * count, True)
    for t in range(count):
        for j in range(table[t].first, min(table[t].first + table[t].count, columns)):
            sums[t] += amounts[j]
    return totals


cdef bint has_unbroken_rows(const tkgk_slice *matrix) noexcept nogil:
    cdef int64_t i, first, last
    for i in range(matrix.m):
        first, last = matrix.indptr[i], matrix.indptr[i + 1] - 1
        if last < first or matrix.indices[last] - matrix.indices[first] != last - first:
            return False
    return True


def gather_rows(source, target, const int64_t[::1] starts, const int64_t[::1] indptr):
    """Fill the rows of `target`, whose bounds are `indptr`, from `starts` in `source`."""
    cdef int64_t i, count = starts.shape[0], size = source.itemsize
    cdef const char *old = address(source, indptr[count] * size)
    cdef char *new = address(target, indptr[count] * size, True)
    with nogil:
        for i in range(count):
            tkgk_prefetch(old + starts[min(i + 16, count - 1)] * size)
            memcpy(new + indptr[i] * size, old + starts[i] * size,
                   (indptr[i + 1] - indptr[i]) * size)


ctypedef fused Index:
    int32_t
    int64_t


def deal_out(const int32_t[::1] keys, int64_t first, int64_t[::1] cursors, int64_t[::1] order):
    """A pass of a counting sort: advance the cursor of each key, in bounds, by one.

    Unless `order` is None, it gets the key's number, counted from `first`, at that cursor.
    """
    cdef int64_t k
    cdef bint only_counts = order is None
    with nogil:
        for k in range(keys.shape[0]):
            if not only_counts:
                order[cursors[keys[k]]] = first + k
            cursors[keys[k]] += 1


def inspect_rows(const Index[::1] indptr, const Index[::1] indices, int64_t columns):
    """Whether a CSR pattern is valid with no index twice in a row, and whether the indices rise."""
    cdef int64_t i, k, start, end, rows = indptr.shape[0] - 1
    cdef bint is_valid = indptr[0] == 0 and indptr[rows] == indices.shape[0]
    cdef bint all_rise = True, rises
    cdef int32_t[::1] marks = np.zeros(columns, np.int32)  # 1 + the last unsorted row with each
    with nogil:
        for i in range(rows):
            is_valid &= indptr[i] <= indptr[i + 1]
        for i in range(rows if is_valid else 0):
            start, end, rises = indptr[i], indptr[i + 1], True
            for k in range(start + 1, end):
                rises &= indices[k - 1] < indices[k]
            all_rise &= rises
            if rises and start < end:
                is_valid &= 0 <= indices[start] and indices[end - 1] < columns
            for k in range(start, start if rises else end):
                if <size_t>indices[k] >= <size_t>columns or marks[indices[k]] == i + 1:
                    is_valid = False
                    break
                marks[indices[k]] = <int32_t>i + 1
    return is_valid, all_rise
