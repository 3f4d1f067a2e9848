# The product with A and then with its adjoint, in one pass that threads share even for one column.

cdef int64_t MOST_JOBS = 16  # tiles are cut into blocks of rows until there are this many
cdef int64_t ENTRIES_FOR_A_SUM = 24  # in a block, for each unknown: adding its w costs about one
cdef int64_t PIECE = 1 << 12  # numbers of a flat array that stay in the first cache with others
cdef int64_t SHARED_PIECES = 16  # fewer do not repay waking another thread


@cython.final
cdef class NormalPass:
    """u = s A v + c u and w = A^H u, for an undamped system with its rows' weights.

    Each block of rows has a w of its own, and they are added in order. The blocks depend only on
    the system, so the bits do not depend on the number of workers.
    """

    cdef System system
    cdef list owned
    cdef int64_t block_count, size, piece_count
    cdef int worker_count, piece_workers
    cdef int64_t *bounds  # of the blocks, in rows
    cdef char **block_w  # the first is the caller's w
    cdef double *squares  # of u, for each tile and block
    cdef char *v
    cdef char *u
    cdef double s, c

    def __init__(self, System system):
        cdef const tkgk_slice *matrix = &system.slices[0]
        cdef int64_t entries = matrix.indptr[system.m] if matrix.indptr else system.m * system.l
        cdef int64_t work = (entries + 4 * system.m) * system.lanes // WORK_FOR_A_THREAD
        cdef int64_t most = min(min(MOST_JOBS, work) // system.tile_count,
                                entries // (ENTRIES_FOR_A_SUM * system.l))
        self.system, self.owned, self.size = system, [], system.l * system.lanes
        self.block_count = 1
        while 2 * self.block_count <= most:
            self.block_count *= 2
        self.piece_count = (self.size + PIECE - 1) // PIECE
        self.worker_count = system.team.hire(min(system.tile_count * self.block_count, work))
        self.piece_workers = system.team.hire(self.piece_count // SHARED_PIECES)

        self.bounds = <int64_t *>allocate(
            self.owned, 8 * (1 + (2 + system.tile_count) * self.block_count))
        self.block_w = <char **>(self.bounds + self.block_count + 1)
        self.squares = <double *>(self.bounds + 2 * self.block_count + 1)
        self.bounds[0], self.bounds[self.block_count] = 0, system.m
        for block in range(1, self.block_count):
            self.block_w[block] = allocate(self.owned, self.size * system.itemsize)
            self.bounds[block] = row_at(matrix, entries * block // self.block_count)

    def __call__(self, v, double s, double c, u, w):
        """Returns ||u||^2. None stands for a v of zero."""
        cdef System system = self.system
        cdef char *given = system.packed(v, system.l)
        cdef char *left = system.packed(u, system.m, True)
        cdef char *right = system.packed(w, system.l, True)
        cdef double square
        with nogil:
            square = self.run(given, s, c, left, right)
        system.team.check()
        return square

    cdef double run(self, char *v, double s, double c, char *u, char *w) noexcept nogil:
        cdef int64_t job, jobs = self.system.tile_count * self.block_count
        cdef double square = 0
        self.v, self.s, self.c, self.u, self.block_w[0] = v, s, c, u, w
        self.system.team.share(block_job, <void *>self, jobs, self.worker_count)
        if self.block_count > 1:
            self.system.team.share(sum_job, <void *>self, self.piece_count, self.worker_count)
        for job in range(jobs):
            square += self.squares[job]
        return square

    cdef void pass_block(self, int64_t job, int worker) noexcept nogil:
        cdef int64_t block = job % self.block_count, l = self.system.l
        cdef const tkgk_tile *tile = &self.system.tiles[job // self.block_count]
        cdef char *w = self.system.at(self.block_w[block], tile.offset, l)
        cdef int64_t first = self.bounds[block], end
        cdef double square = 0
        memset(w, 0, l * tile.lanes * self.system.itemsize)
        while first < self.bounds[block + 1] and not self.system.team.stopping(worker):
            end = min(first + self.system.stride, self.bounds[block + 1])
            self.system.kernels.normal_pass(
                &self.system.slices[tile.frequency], tile.lanes, first, end,
                self.system.at(self.v, tile.offset, l), self.s, self.c,
                self.system.at(self.u, tile.offset, self.system.m), w, &square)
            first = end
        self.squares[job] = square

    cdef void sum_blocks(self, int64_t piece) noexcept nogil:
        cdef int64_t block
        for block in range(1, self.block_count):
            self.combine(piece, 1, self.block_w[block], 1, self.block_w[0])

    cdef double combine(self, int64_t piece, double a, const char *x, double b,
                        char *y) noexcept nogil:
        """y = a x + b y on one piece of two arrays like v. Returns its squared norm."""
        cdef int64_t start = piece * PIECE * self.system.itemsize
        return self.system.kernels.combine(self.piece_size(piece), a, x + start, b, y + start)

    cdef int64_t piece_size(self, int64_t piece) noexcept nogil:
        return min(PIECE, self.size - piece * PIECE)


def combine_weighted(Kernels kernels, const cython.floating[::1] shares, double a,
                     cython.floating[::1] x, double b, cython.floating[::1] y):
    """y = a S x + b y, and then x = S y, a piece at a time. Returns ||y||^2.

    The diagonal of S starts with `shares`, and has ones beyond them.
    """
    cdef int64_t k, start = 0, end, size = y.shape[0], count = shares.shape[0]
    cdef double square = 0
    if x.shape[0] != size or count > size or kernels.itemsize != sizeof(cython.floating):
        raise ValueError("the arrays do not fit each other")
    with nogil:
        while start < size:
            end = min(start + PIECE, size)
            for k in range(start, min(end, count)):
                x[k] *= shares[k]
            square += kernels.table.combine(end - start, a, &x[start], b, &y[start])
            for k in range(start, min(end, count)):
                x[k] = shares[k] * y[k]
            for k in range(max(start, count), end):
                x[k] = y[k]
            start = end
    return square


cdef int64_t row_at(const tkgk_slice *matrix, int64_t entry) noexcept nogil:
    """The first row that starts at or after a stored entry."""
    if matrix.indptr == NULL:
        return (entry + matrix.l - 1) // matrix.l
    cdef int64_t low = 0, high = matrix.m, middle
    while low < high:
        middle = (low + high) // 2
        if matrix.indptr[middle] < entry:
            low = middle + 1
        else:
            high = middle
    return low


cdef void block_job(void *context, int64_t index, int worker) noexcept nogil:
    (<NormalPass>context).pass_block(index, worker)


cdef void sum_job(void *context, int64_t index, int worker) noexcept nogil:
    (<NormalPass>context).sum_blocks(index)
