# Symmetric sweeps whose columns share their directions, as docs/method.md derives them.
#
# The forward half of a sweep, from V with B = 0, makes the moves -C V / w. The back half, from zero
# against Q, ends at C^H Q / w. The run is Craig's method on the blocks of a bidiagonalisation of C:
#     V alpha = C^H Q - V beta^H,   alpha^H Z = -beta Z,   X += V Z,   Q beta = C V - Q alpha^H.
#
# The small matrices are real and row-major. A complex column is two neighbouring real ones.

cdef int64_t ROWS_IN_CACHE = 96  # of a tile, which go through several products in turn
cdef double DEPENDENT_EPS = 30  # a squared pivot this small, beside its column, is rounding
cdef double PARTED = 1e4  # a true residual so far above its estimate has left the recurrence
cdef double MOST_GROWTH_EPS = 0.01  # over eps: growth of the squared residual that shows noise


@cython.final
cdef class Block:
    """One worker's run, on one tile at a time.

    `carrying` is `system` with a slight damping, c ||a_i||. That changes no digit of X, but a sweep
    adds c times each move to the lower part of its unknown, and a lower part -Q / c acts as B = Q.
    """

    cdef System system, carrying
    cdef const tkgk_kernels *wide
    cdef const tkgk_kernels *kernels  # for the products
    cdef const int64_t *orders  # forward, then back
    cdef double carrier, eps, w
    cdef int worker
    cdef list owned

    cdef const tkgk_tile *tile
    cdef int64_t lanes, row_bytes
    cdef bint is_complex
    cdef int64_t *lane_of  # each row and column of a small matrix
    cdef char *v
    cdef char *work  # l rows for the sweeps, then m rows for Q
    cdef char *q
    cdef char *packed[2]  # small matrices, as the kernels take them
    cdef int shapes[2]
    cdef double *gram
    cdef double *alpha
    cdef double *beta
    cdef double *z
    cdef double *inverse  # of the last factor
    cdef double *whole_inverse  # of the product of those of both rounds
    cdef double *factor
    cdef double *spare
    cdef char apart[128]  # as in Iterate

    def __init__(self, System system, System carrying, Kernels wide, orders, double carrier,
                 int worker):
        cdef int64_t square = system.widest * system.widest, row = system.widest * system.itemsize
        self.system, self.carrying, self.wide, self.worker = system, carrying, wide.table, worker
        self.carrier, self.owned = carrier, [orders]
        self.orders = <const int64_t *>address(orders, 16 * system.m)
        self.eps = FLT_EPSILON if system.itemsize == 4 else DBL_EPSILON
        self.w = sqrt(2 / carrying.slices[0].relaxation - 1)
        system.afford((system.l + carrying.height) * row)
        self.v = allocate(self.owned, system.l * row)
        self.work = allocate(self.owned, carrying.height * row)
        self.lane_of = <int64_t *>allocate(self.owned, 8 * system.widest)
        self.packed[0] = allocate(self.owned, 8 * square)
        self.packed[1] = allocate(self.owned, 8 * square)
        self.gram = <double *>allocate(self.owned, 8 * 8 * square)
        self.alpha, self.beta = self.gram + square, self.gram + 2 * square
        self.z, self.inverse = self.gram + 3 * square, self.gram + 4 * square
        self.factor = self.gram + 5 * square
        self.spare, self.whole_inverse = self.gram + 6 * square, self.gram + 7 * square

    cdef void finish_tile(self, int64_t index, char *b, char *x, Goal goal, int64_t maxiter,
                          double *report) noexcept nogil:
        """Solve for one tile of x from zero. Reports its Status, epochs and squared residual."""
        cdef tkgk_pace pace
        cdef Status status = RUNNING
        cdef int64_t epoch = 0
        cdef double estimate, residual, least = INFINITY, ratio, first_ratio
        self.start(index, b, x)
        residual, estimate = self.measure(b, x), self.estimate()
        ratio = first_ratio = residual / estimate
        tkgk_pace_start(&pace, goal.first_check, goal.horizon)
        while status == RUNNING and residual > goal.target:
            if self.system.team.stopping(self.worker):
                return
            least = fmin(least, estimate)
            if not (0 < estimate * self.eps < MOST_GROWTH_EPS * least
                    and ratio < PARTED * first_ratio):
                status = STALLED
            elif epoch >= maxiter or tkgk_pace_too_slow(&pace, epoch, estimate,
                                                        ratio * estimate / goal.target):
                status = MAXITER
            else:
                self.take_epoch(x)
                epoch, estimate = epoch + 1, self.estimate()
            if status != RUNNING or ratio * estimate <= CHECK_MARGIN * goal.target:
                residual = self.measure(b, x)
                ratio = residual / estimate
        report[0] = <int>(CONVERGED if residual <= goal.target else status)
        report[1], report[2] = epoch, residual

    cdef void start(self, int64_t index, char *b, char *x) noexcept nogil:
        """The first Q and beta are those of the moves from zero, with the opposite sign."""
        cdef int64_t i, lanes = self.system.tiles[index].lanes, l = self.system.l
        self.tile, self.lanes = &self.system.tiles[index], lanes
        self.row_bytes = lanes * self.system.itemsize
        self.is_complex = self.system.slices[self.tile.frequency].is_complex
        self.kernels = self.wide if lanes >= self.wide.width else self.system.kernels
        self.q = self.work + l * self.row_bytes
        memset(self.z, 0, 8 * lanes * lanes)
        for i in range(lanes):
            self.lane_of[i] = i // 2 + i % 2 * (lanes // 2) if self.is_complex else i
            self.z[i * lanes + i] = 1
        memset(x, 0, l * self.row_bytes)
        memset(self.v, 0, l * self.row_bytes)
        memset(self.work, 0, self.carrying.height * self.row_bytes)
        self.sweep(0, b)
        self.find_q(0)

    cdef void take_epoch(self, char *x) noexcept nogil:
        cdef int64_t first = 0, rows, at, l = self.system.l
        cdef double rounding = DEPENDENT_EPS * self.eps  # beside ||C||, which is at most 1
        memset(self.work, 0, l * self.row_bytes)
        self.sweep(1, NULL)
        self.pack(0, self.beta, TKGK_LOWER, -1)
        self.mix_and_sum(l, self.v, self.w, self.work)
        self.orthonormalise(l, self.v, self.alpha, 1, rounding)
        self.solve_for_z()
        self.pack(0, self.inverse, TKGK_UPPER, 1)
        self.pack(1, self.z, TKGK_FULL, 1)
        while first < l:
            rows, at = min(ROWS_IN_CACHE, l - first), first * self.row_bytes
            self.mix(0, rows, self.v + at, 0, NULL, self.v + at)
            self.mix(1, rows, self.v + at, 1, x + at, x + at)
            memcpy(self.work + at, self.v + at, rows * self.row_bytes)
            first += rows
        self.pack(0, self.alpha, TKGK_LOWER, -self.carrier * self.carrier / self.w)
        self.mix(0, self.system.m, self.q, 0, NULL, self.q)
        self.sweep(0, NULL)
        self.find_q(rounding)

    cdef void find_q(self, double rounding) noexcept nogil:
        """From the lower part that a forward half has left, which is -c Q beta / w."""
        self.sum_gram(self.system.m, self.q)
        self.orthonormalise(self.system.m, self.q, self.beta, self.w / self.carrier, rounding)
        self.pack(0, self.inverse, TKGK_UPPER, self.w / (self.carrier * self.carrier))
        self.mix(0, self.system.m, self.q, 0, NULL, self.q)

    cdef void sweep(self, int half, char *b) noexcept nogil:
        cdef Rows rows = Rows(self.tile, self.orders + half * self.system.m, self.system.m,
                              self.worker, NULL)
        cdef double unused[2]
        unused[0] = unused[1] = 0
        self.carrying.walk(SWEEP, rows, b, self.work, NULL, unused)

    cdef double measure(self, char *b, char *x) noexcept nogil:
        cdef Rows rows = Rows(self.tile, self.system.every_row, self.system.m, self.worker, NULL)
        cdef double sums[2]
        sums[0] = sums[1] = 0
        self.system.walk(PLAIN_RESIDUAL, rows, b, x, NULL, sums)
        return sums[1]

    cdef double estimate(self) noexcept nogil:
        """||beta Z||^2: the squared moves of a forward half from X."""
        cdef int64_t i
        cdef double total = 0
        multiply_small(self.lanes, self.beta, self.z, self.spare)
        for i in range(self.lanes * self.lanes):
            total += self.spare[i] * self.spare[i]
        return total

    cdef void solve_for_z(self) noexcept nogil:
        """Z = -alpha^-H beta Z."""
        cdef int64_t i, j, n = self.lanes
        multiply_small(n, self.beta, self.z, self.spare)
        for i in range(n):
            for j in range(n):
                self.factor[i * n + j] = -self.whole_inverse[j * n + i]
        multiply_small(n, self.factor, self.spare, self.z)

    cdef void mix_and_sum(self, int64_t count, char *x, double keep, char *y) noexcept nogil:
        """x = x M + keep y for the first packed M, and its Gram matrix."""
        cdef int64_t first = 0, rows, at
        memset(self.gram, 0, 8 * self.lanes * self.lanes)
        while first < count:
            rows, at = min(ROWS_IN_CACHE, count - first), first * self.row_bytes
            self.mix(0, rows, x + at, keep, y + at if y != NULL else NULL, x + at)
            self.kernels.gram(rows, self.lanes, x + at, self.gram)
            first += rows

    cdef void sum_gram(self, int64_t count, char *x) noexcept nogil:
        cdef int64_t first = 0
        memset(self.gram, 0, 8 * self.lanes * self.lanes)
        while first < count:
            self.kernels.gram(min(ROWS_IN_CACHE, count - first), self.lanes,
                              x + first * self.row_bytes, self.gram)
            first += ROWS_IN_CACHE

    cdef void orthonormalise(self, int64_t count, char *x, double *triangle, double scale,
                             double rounding) noexcept nogil:
        """Factorise scale * x = U triangle, given its Gram matrix. Then U = scale * x * inverse.

        The Gram matrix squares the condition, so where that is large, x gets a first round here.
        """
        cdef int64_t size = 8 * self.lanes * self.lanes
        cdef double least = self.factorise(triangle, scale, rounding)
        memcpy(self.whole_inverse, self.inverse, size)
        if least * least * least > self.eps:
            return
        self.pack(0, self.inverse, TKGK_UPPER, 1)
        self.mix_and_sum(count, x, 0, NULL)
        self.factorise(self.factor, scale, 0)
        multiply_small(self.lanes, self.factor, triangle, self.spare)
        memcpy(triangle, self.spare, size)
        multiply_small(self.lanes, self.whole_inverse, self.inverse, self.spare)
        memcpy(self.whole_inverse, self.spare, size)

    cdef double factorise(self, double *r, double scale, double rounding) noexcept nogil:
        """Cholesky's factor of scale^2 gram, and its inverse. Dependent columns get zeros.

        Returns the least share of its square that any other column has left.
        """
        cdef int64_t i, j, k, n = self.lanes
        cdef double pivot, own, least = 1
        memset(r, 0, 8 * n * n)
        memset(self.inverse, 0, 8 * n * n)
        for i in range(n):
            if self.is_complex and i % 2:
                fill_odd_row(n, r, i)
                continue
            for j in range(i, n):
                r[i * n + j] = scale * scale * self.gram_entry(i, j)
            own = r[i * n + i]
            for k in range(i):
                for j in range(i, n):
                    r[i * n + j] -= r[k * n + i] * r[k * n + j]
            pivot = r[i * n + i]
            if pivot > DEPENDENT_EPS * self.eps * own + rounding * rounding:
                least, pivot = fmin(least, pivot / own), 1 / sqrt(pivot)
            else:
                pivot = 0
            for j in range(i, n):
                r[i * n + j] *= pivot
            if self.is_complex:
                r[i * n + i + 1] = 0
        for i in range(n - 1, -1, -1):
            if r[i * n + i] > 0:
                self.inverse[i * n + i] = 1
                for k in range(i + 1, n):
                    for j in range(k, n):
                        self.inverse[i * n + j] -= r[i * n + k] * self.inverse[k * n + j]
                for j in range(i, n):
                    self.inverse[i * n + j] /= r[i * n + i]
        for i in range(n // 2 if self.is_complex else 0):
            fill_odd_row(n, self.inverse, 2 * i + 1)
        return least

    cdef double gram_entry(self, int64_t i, int64_t j) noexcept nogil:
        """For a complex tile i is even, and an odd j gives the imaginary part."""
        cdef double entry = self.real_gram_entry(i, j)
        if not self.is_complex:
            return entry
        return entry + self.real_gram_entry(i + 1, j ^ 1) * (-1 if j % 2 else 1)

    cdef double real_gram_entry(self, int64_t i, int64_t j) noexcept nogil:
        i, j = self.lane_of[i], self.lane_of[j]
        return self.gram[min(i, j) * self.lanes + max(i, j)]

    cdef void pack(self, int which, const double *matrix, int shape, double scale) noexcept nogil:
        """All triangles are upper ones, so a lower shape stands for the adjoint."""
        cdef int64_t i, j, n = self.lanes
        self.shapes[which] = shape
        for i in range(n):
            for j in range(n):
                set_real(self.system.itemsize == 4, self.packed[which],
                         self.lane_of[i] * n + self.lane_of[j],
                         scale * matrix[j * n + i if shape == TKGK_LOWER else i * n + j])

    cdef void mix(self, int which, int64_t rows, char *x, double keep, char *y,
                  char *out) noexcept nogil:
        self.kernels.mix(rows, self.lanes, self.is_complex, self.shapes[which], x,
                         self.packed[which], keep, y, out)


cdef void fill_odd_row(int64_t n, double *matrix, int64_t i) noexcept nogil:
    """The complex entry a + b i is the block [[a, b], [-b, a]]."""
    cdef int64_t j
    for j in range(n):
        matrix[i * n + j] = matrix[(i - 1) * n + (j ^ 1)] * (1 if j % 2 else -1)


cdef void multiply_small(int64_t n, const double *a, const double *b, double *out) noexcept nogil:
    cdef int64_t i, j, k
    memset(out, 0, 8 * n * n)
    for i in range(n):
        for k in range(n):
            for j in range(n):
                out[i * n + j] += a[i * n + k] * b[k * n + j]


@cython.final
cdef class Blocks:
    """A Block for each worker. `orders` has the rows forward and then back."""

    cdef System system
    cdef list blocks
    cdef void **by_worker
    cdef int worker_count
    cdef char *b
    cdef char *x
    cdef int64_t maxiter
    cdef Goal *goals
    cdef double[:, ::1] report

    def __init__(self, System system, System carrying, Kernels wide, orders, double carrier):
        self.system, self.worker_count = system, system.team.hire(system.tile_count)
        self.blocks = [Block(system, carrying, wide, int64s(orders), carrier, worker)
                       for worker in range(self.worker_count)]
        self.by_worker = <void **>allocate(self.blocks, self.worker_count * sizeof(void *))
        self.goals = <Goal *>allocate(self.blocks, system.tile_count * sizeof(Goal))
        for worker in range(self.worker_count):
            self.by_worker[worker] = <void *>self.blocks[worker]

    def solve(self, b, x, rule, int64_t maxiter):
        """Write to `x`. Returns a row for each tile: its Status, epochs and squared residual."""
        report = np.empty((self.system.tile_count, 3))
        self.b = self.system.packed(b, self.system.m)
        self.x = self.system.packed(x, self.system.l, True)
        self.maxiter, self.report = maxiter, report
        read_goal(self.goals, rule, self.system.tile_count, True)
        with nogil:
            self.system.team.share(sharing_job, <void *>self, self.system.tile_count,
                                   self.worker_count)
        self.system.team.check()
        return report

    cdef void solve_tile(self, int64_t index, int worker) noexcept nogil:
        cdef int64_t offset = self.system.tiles[index].offset
        (<Block>self.by_worker[worker]).finish_tile(
            index, self.system.at(self.b, offset, self.system.m),
            self.system.at(self.x, offset, self.system.l), self.goals[index], self.maxiter,
            &self.report[index, 0])


cdef void sharing_job(void *context, int64_t index, int worker) noexcept nogil:
    (<Blocks>context).solve_tile(index, worker)
