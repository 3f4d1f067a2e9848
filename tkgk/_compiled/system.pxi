# The equations of all frequencies, applied tile by tile.

cdef enum Walk:
    SWEEP, APPLY, PLAIN_RESIDUAL, SCATTER

cdef int64_t WORK_FOR_A_THREAD = 60000  # multiply-adds that repay handing work to a helper
cdef int64_t WORK_BETWEEN_POLLS = 1 << 24


# Some rows of one tile, in the order that a worker takes them.
cdef struct Rows:
    const tkgk_tile *tile
    const int64_t *order
    int64_t count
    int worker
    const tkgk_ahead *ahead  # what a sweep should fetch meanwhile, or NULL


cdef struct Product:
    void *system
    Walk walk
    char *b
    char *x
    char *out
    double *sums
    const int64_t *order
    int64_t count


cdef object COUNTED = np.arange(0, dtype=np.int64)
cdef int64_t MOST_COUNTED = 1 << 17  # numbers that are kept: a megabyte


cdef object counting(int64_t count):
    """The numbers below `count`, which must not be changed."""
    global COUNTED
    numbers = COUNTED
    if len(numbers) < count:
        numbers = np.arange(count, dtype=np.int64)
        if count <= MOST_COUNTED:
            COUNTED = numbers
    return numbers[:count]


@cython.final
cdef class System:
    """Fourier slices, their table of equations, and the tiles that the columns are cut into.

    `stacks` has pairs of frequencies and their matrices, `rows` is a (frequencies, m) table of
    tkgk_row, and `tiles` a table of tkgk_tile in the order of their offsets. A packed right-hand
    side has m rows. A packed unknown has `height` rows: l, and m more if it is damped.
    `afford(size)` is asked before a basis grows, and raises if the memory is not there.
    """

    cdef Team team
    cdef const tkgk_kernels *kernels
    cdef list owned
    cdef object afford
    cdef tkgk_slice *slices
    cdef const tkgk_tile *tiles
    cdef const int64_t *every_row
    cdef readonly int64_t m, l, height
    cdef int64_t itemsize, tile_count, lanes, widest, stride
    cdef int worker_count
    cdef readonly double efficiency  # a sweep removes this multiple of rho from the squared error

    def __init__(self, Kernels kernels, Team team, stacks, indptr, indices, int64_t l, rows,
                 bint damped, tiles, afford, double relaxation=1, bint is_sorted=True):
        if kernels.is_for_wide_tiles and indptr is not None:
            raise ValueError("the kernels for wide tiles take only dense slices")
        self.team, self.kernels, self.itemsize = team, kernels.table, kernels.itemsize
        self.m, self.l, self.afford = rows.shape[1], l, afford
        self.efficiency = relaxation * (2 - relaxation)
        self.height = l + self.m if damped else l
        every_row = counting(self.m)
        self.owned = [stacks, indptr, indices, rows, tiles, every_row]
        self.every_row = <const int64_t *>address(every_row, 0)
        self.tile_count, self.tiles = len(tiles), tile_table(tiles)
        self.lanes = self.tiles[self.tile_count - 1].offset + self.tiles[self.tile_count - 1].lanes
        self.widest = self.tiles[0].lanes

        cdef const tkgk_row *table = <const tkgk_row *>address(
            rows, len(rows) * self.m * sizeof(tkgk_row))
        cdef tkgk_slice matrix
        cdef const int64_t *frequencies
        cdef int64_t k, size, entries = stacks[0][1].shape[1]
        self.slices = <tkgk_slice *>allocate(self.owned, len(rows) * sizeof(tkgk_slice))
        matrix.damped = damped
        for given, stack in stacks:
            given = int64s(given)
            frequencies = <const int64_t *>address(given, 8 * len(given))
            size = kernels.describe(&matrix, stack, indptr, indices, self.m, l)
            matrix.relaxation, matrix.is_sorted = relaxation, is_sorted
            matrix.is_banded = is_sorted and indptr is not None and has_unbroken_rows(&matrix)
            if len(stack) == 1:  # it serves every frequency
                size = 0
            for k in range(len(given)):
                matrix.rows = table + frequencies[k] * self.m
                self.slices[frequencies[k]] = matrix
                matrix.values = <const char *>matrix.values + size
        self.stride = max(1, min(4096, WORK_BETWEEN_POLLS // (32 * entries // self.m + 1)))
        self.worker_count = team.hire(
            min(self.tile_count, (entries + 4 * self.height) * self.lanes // WORK_FOR_A_THREAD))

    def apply(self, x, b, out, bint plain=False):
        """Write weight * (A x - b) to `out`, and return its squared norm for each tile.

        Any of the three may be None. With `plain`, `out` gets b - A x instead.
        """
        sums = np.zeros((self.tile_count, 2))
        self.product(Product(
            <void *>self, PLAIN_RESIDUAL if plain else APPLY, self.packed(b, self.m),
            self.packed(x, self.height), self.packed(out, self.m, True),
            <double *>address(sums, 0), self.every_row, self.m))
        return sums[:, 1]

    def sweep(self, x, b, order):
        """Project `x` on the rows in `order`, or all. Returns rho and the residuals met."""
        sums, order = np.zeros((self.tile_count, 2)), int64s(order)
        if order is None:
            order = counting(self.m)
        cdef double *by_tile = <double *>address(sums, 0)
        cdef double rho = 0, estimate = 0
        self.product(Product(
            <void *>self, SWEEP, self.packed(b, self.m), self.packed(x, self.height, True), NULL,
            by_tile, <const int64_t *>address(order, 8 * len(order)), len(order)))
        for t in range(self.tile_count):
            rho, estimate = rho + by_tile[2 * t], estimate + by_tile[2 * t + 1]
        return rho, estimate

    def scatter(self, r, x):
        """Add A^H (weight * r) to `x`."""
        self.product(Product(
            <void *>self, SCATTER, self.packed(r, self.m), self.packed(x, self.height, True),
            NULL, NULL, self.every_row, self.m))

    cdef char *packed(self, array, int64_t rows, bint written=False) except? NULL:
        return address(array, rows * self.lanes * self.itemsize, written)

    cdef char *at(self, char *packed, int64_t offset, int64_t rows) noexcept nogil:
        """The tile that starts `offset` lanes into a packed array."""
        return packed + offset * rows * self.itemsize if packed != NULL else NULL

    cdef int product(self, Product task) except -1:
        with nogil:
            self.team.share(product_job, &task, self.tile_count, self.worker_count)
        return self.team.check()

    cdef void walk(self, Walk walk, Rows rows, char *b, char *x, char *out,
                   double *sums) noexcept nogil:
        """Run a row kernel on one tile, in pieces short enough to stay cancellable."""
        cdef const tkgk_slice *matrix = &self.slices[rows.tile.frequency]
        cdef const int64_t *order
        cdef int64_t done = 0, count, lanes = rows.tile.lanes
        while done < rows.count and not (done and self.team.stopping(rows.worker)):
            order, count = rows.order + done, min(self.stride, rows.count - done)
            if walk == SWEEP:
                self.kernels.sweep(matrix, lanes, order, count, b, x, rows.ahead, sums)
                rows.ahead = NULL
            elif walk == SCATTER:
                self.kernels.scatter(matrix, lanes, order, count, self.at(b, lanes, done), x)
            else:
                self.kernels.apply(matrix, lanes, order, count, b, x, walk == PLAIN_RESIDUAL,
                                   self.at(out, lanes, done), sums)
            done += count

    cdef void multiply_tile(self, Product *task, int64_t index, int worker) noexcept nogil:
        cdef const tkgk_tile *tile = &self.tiles[index]
        self.walk(task.walk, Rows(tile, task.order, task.count, worker, NULL),
                  self.at(task.b, tile.offset, self.m), self.at(task.x, tile.offset, self.height),
                  self.at(task.out, tile.offset, task.count),
                  NULL if task.walk == SCATTER else task.sums + 2 * index)


cdef void product_job(void *context, int64_t index, int worker) noexcept nogil:
    (<System>(<Product *>context).system).multiply_tile(<Product *>context, index, worker)
