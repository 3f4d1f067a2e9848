# The iterate, its basis, and the one pass over the tiles that an epoch takes.

cpdef enum Method:
    TK, GRAM_SCHMIDT, GRAM, TRIDIAGONAL, HEAVY_BALL

# What a pass does to each tile, in this order, while the tile is in cache.
cdef enum:
    FINISH = 1  # take the step that `plan` chose
    MEASURE = 2  # the true residual
    COMPARE = 4  # the distance to the best iterate
    SEARCH = 8  # the next direction D and its inner products; D replaces the oldest slot
    REFINE = 16  # orthogonalise D in place, and take its inner products again

# The sums that a pass yields. The inner products of D follow DELTA, and a Gram matrix those.
cdef enum:
    STEP_NORM, X_NORM, ERROR, MOVED, DISTANCE, RESIDUAL, NORMAL, RHO, ESTIMATE, DELTA, DOTS

cdef int64_t CACHED_BYTES = 1 << 20  # an X smaller than this stays in cache with its basis
cdef int64_t FETCHED_BYTES = 1 << 15  # two tiles this large fit in the second cache with theirs


# The part of X along one null vector, simulated: each D gets rounding of the likely size there, and
# the steps carry it on as they would the real one.
cdef struct Drift:
    double now, largest


# One tile's part of each array that a pass works on.
cdef struct TileView:
    const tkgk_tile *tile
    int64_t size, held  # the numbers in X, and the slots in use
    char *b
    char *before  # X before the step
    char *x
    char *best
    char *y  # scratch like X
    char *r  # scratch like B
    void **slots  # the basis, oldest first, then D
    double *sums
    bint d_is_x  # the slot for D holds a copy of X, for the sweep to work on
    int worker


@cython.final
cdef class Iterate:
    """X, a ring of at most tau slots, and the best X so far, on a range of tiles.

    The ring holds the directions U_i for Algorithm 3, and past iterates for the Gram and
    tridiagonal forms. Its last slot in use holds D until the step is taken.

    Taken by subtraction, D = P(X) - X has rounding of size eps ||X|| in every direction. A long
    step carries that into A's null space, where no residual sees it. So once a step would magnify
    it too much, `sweep_on_residual` is set: sweeps from zero against the residual give
    the same D with rounding of size eps ||D||, for half an epoch more.
    """

    cdef System system
    cdef Method first_method, method
    cdef int64_t tau
    cdef bint normal  # measure the residual through A^H
    cdef double eps
    cdef list owned, bookkeeping

    cdef int worker  # the one worker that runs every tile, or -1 to share them out
    cdef int64_t first_tile, tile_count, origin, size
    cdef char *b
    cdef char *truth  # the rows of the true solution, which stand at `truth_row` of X
    cdef int64_t truth_row, truth_rows

    cdef int64_t most_tiles, most_lanes, capacity
    cdef char *buffers[2]
    cdef char *x
    cdef char *next
    cdef char *best
    cdef char **scratch  # for each worker: a tile of X, then a tile of residuals
    cdef char **ring
    cdef int64_t held  # slots in use, not counting D
    cdef double *norms
    cdef double *noise  # the squared rounding in each slot, over eps^2
    cdef double *null_parts  # of each slot, as in Drift
    cdef double *c
    cdef double step, rounding_amplification
    cdef Drift drift, best_drift
    cdef uint32_t dice
    cdef bint pending, at_zero, sweep_on_residual

    cdef int actions
    cdef int direction  # passes go to and fro, so that each starts on the tiles still in cache
    cdef const int64_t *order
    cdef int64_t order_size, width, pitch
    cdef double *sums
    cdef double *partial  # a row of sums for each tile
    cdef void **pointers  # a row of slot addresses for each worker
    cdef char apart[128]  # so that the objects of two workers share no cache line

    def __init__(self, System system, Method method, int64_t tau, int64_t slots, bint normal,
                 int worker):
        self.system, self.method, self.tau, self.normal = system, method, tau, normal
        self.first_method, self.worker = method, worker
        self.eps = FLT_EPSILON if system.itemsize == 4 else DBL_EPSILON
        self.most_tiles = system.tile_count if worker < 0 else 1
        self.most_lanes = system.lanes if worker < 0 else system.widest
        self.owned, self.direction = [], 1
        self.buffers[0], self.buffers[1] = self.new_slot(), self.new_slot()
        cdef int64_t rows = system.height + system.m
        self.scratch = <char **>allocate(self.owned, self.worker_count() * sizeof(char *))
        for i in range(self.worker_count()):
            self.scratch[i] = allocate(self.owned, rows * system.widest * system.itemsize)
        self.reserve(slots)

    cdef int worker_count(self) noexcept nogil:
        return self.system.worker_count if self.worker < 0 else 1

    cdef char *new_slot(self) except NULL:
        return allocate(self.owned, self.most_lanes * self.system.height * self.system.itemsize)

    cdef int64_t sums_for(self, int64_t held) noexcept nogil:
        return DOTS + held + (held * (held + 1) // 2 if self.first_method == GRAM else 0)

    cdef int reserve(self, int64_t capacity) except -1:
        """Grow the ring to `capacity` slots."""
        cdef list owner = []
        cdef int64_t i, pitch = (self.sums_for(capacity) + 7) // 8 * 8
        cdef int64_t rows = 5 + self.most_tiles + 1 + self.worker_count()
        cdef double *table = <double *>allocate(owner, rows * pitch * 8)
        cdef char **ring = <char **>(table + 5 * pitch)
        self.system.afford((capacity - self.capacity) * self.most_lanes * self.system.height
                           * self.system.itemsize)
        for i in range(capacity):
            ring[i] = self.ring[i] if i < self.capacity else self.new_slot()
        if self.capacity:
            memcpy(table, self.sums, self.pitch * 8)
            memcpy(table + pitch, self.norms, self.pitch * 8)
            memcpy(table + 2 * pitch, self.noise, self.pitch * 8)
            memcpy(table + 3 * pitch, self.c, self.pitch * 8)
            memcpy(table + 4 * pitch, self.null_parts, self.pitch * 8)
        self.sums, self.norms, self.noise = table, table + pitch, table + 2 * pitch
        self.c, self.null_parts = table + 3 * pitch, table + 4 * pitch
        self.ring, self.partial = ring, table + 6 * pitch
        self.pointers = <void **>(self.partial + self.most_tiles * pitch)
        self.bookkeeping, self.capacity, self.pitch = owner, capacity, pitch
        return 0

    cdef bint grow(self) noexcept with gil:
        try:
            self.reserve(min(self.capacity + 4, self.tau))
        except BaseException as error:
            self.system.team.cancel(error)
            return False
        return True

    cdef void start(self, int64_t first_tile, int64_t tile_count, char *b, const char *x0,
                    bint sweep_on_residual) noexcept nogil:
        """Begin on a range of tiles, from x0, or from zero if that is NULL."""
        cdef const tkgk_tile *last = &self.system.tiles[first_tile + tile_count - 1]
        self.first_tile, self.tile_count, self.b = first_tile, tile_count, b
        self.origin = self.system.tiles[first_tile].offset
        self.size = ((last.offset + last.lanes - self.origin) * self.system.height
                     * self.system.itemsize)
        self.x = self.best = self.buffers[0]
        self.method, self.sweep_on_residual = self.first_method, False
        if sweep_on_residual:
            self.switch_to_residual()
        self.at_zero, self.best_drift, self.dice = x0 == NULL, Drift(0, 0), 0
        if self.at_zero:
            memset(self.x, 0, self.size)
        else:
            memcpy(self.x, x0, self.size)
        self.rewind()

    cdef void keep(self) noexcept nogil:
        """Make this iterate the best."""
        self.best, self.best_drift = self.x, self.drift

    cdef void rewind(self) noexcept nogil:
        """Go back to the best iterate, and clear the basis."""
        self.x, self.drift = self.best, self.best_drift
        self.forget()

    cdef void set_to_zero(self) noexcept nogil:
        memset(self.x, 0, self.size)
        self.at_zero, self.drift = True, Drift(0, 0)
        self.keep()
        self.forget()

    cdef void forget(self) noexcept nogil:
        """Drop the basis, and the step that was planned."""
        self.held, self.pending = 0, False

    cdef double magnification(self, double error_drop) noexcept nogil:
        """The rounding in the planned step, of squared length `error_drop`, over eps ||X||."""
        if not self.pending or self.method == TK:
            return 0
        return self.step * sqrt(self.noise[self.held] / fmax(self.sums[X_NORM], error_drop))

    cdef bint is_mostly_noise(self, double error_drop) noexcept nogil:
        """Whether the planned step has fewer than two digits."""
        cdef double rounding = self.step * self.eps * sqrt(self.noise[self.held])
        return 100 * rounding > sqrt(error_drop)

    cdef void note_noise(self, double delta) noexcept nogil:
        """U has the rounding of D, or what it inherits from the basis, whichever is larger."""
        cdef double noise = delta if self.sweep_on_residual else fmax(self.sums[X_NORM], delta)
        cdef double inherited
        cdef int64_t i
        for i in range(self.held):
            inherited = self.sums[X_NORM] if self.stores_iterates() else self.noise[i]
            noise = fmax(noise, self.c[i] * self.c[i] * inherited)
        self.noise[self.held] = noise

    cdef void note_null_part(self) noexcept nogil:
        """The rounding in A's entries is the same in every sweep. That of arithmetic is random."""
        self.dice = self.dice * 1664525u + 1013904223u  # Numerical Recipes' quick generator
        cdef double chance = self.dice / 2147483648.0 - 1
        cdef double part = (1 + chance) * self.rounding_amplification * sqrt(self.sums[RHO])
        cdef double origin = self.drift.now if self.stores_iterates() else 0
        cdef int64_t i
        if self.method == HEAVY_BALL:  # its D is a product, with no division by a row's norm
            part = chance * sqrt(self.sums[DELTA])
        elif not self.sweep_on_residual:
            part += chance * sqrt(self.sums[X_NORM])
        part *= self.eps
        for i in range(self.held):
            part += self.c[i] * (self.null_parts[i] - origin)
        self.null_parts[self.held] = part

    cdef void switch_to_residual(self) noexcept nogil:
        """Drop the planned step. The next search finds its direction again."""
        if self.method == HEAVY_BALL:  # its direction is a product with the residual already
            return
        if self.stores_iterates():
            # Differences of stored iterates are subtractions too. Directions give the same points.
            self.forget()
            self.method = GRAM_SCHMIDT
        self.sweep_on_residual, self.pending = True, False

    cdef void visit(self, int actions, const int64_t *order, int64_t order_size) noexcept nogil:
        """One pass over the tiles. It finishes a planned step first."""
        cdef int64_t t, i, held = self.held
        self.next = self.x
        if self.pending:
            actions |= FINISH
            self.at_zero = False
            held = min(held + 1, self.tau - 1)
            if self.x == self.best:
                self.next = self.buffers[1] if self.x == self.buffers[0] else self.buffers[0]
        if actions & SEARCH and held == self.capacity and not self.grow():
            return
        self.actions, self.order, self.order_size = actions, order, order_size
        self.width = self.sums_for(held) if actions & (SEARCH | REFINE) else RHO

        if self.worker < 0:
            self.direction = -self.direction
            self.system.team.share(visit_job, <void *>self, self.tile_count,
                                   self.system.worker_count)
        else:
            self.visit_tile(0, 0, self.worker)
        # In the order of the tiles, so that the bits do not depend on the number of workers.
        for i in range(self.width):
            if self.yields(i):
                self.sums[i] = 0
                for t in range(self.tile_count):
                    self.sums[i] += self.partial[t * self.pitch + i]

        if self.pending:
            self.x, self.pending = self.next, False
            self.remember()

    cdef bint yields(self, int64_t index) noexcept nogil:
        """Whether the present pass computes a sum. The others keep their values."""
        if index == STEP_NORM:
            return self.actions & FINISH
        if index == MOVED:
            return self.actions & COMPARE
        if index in (DISTANCE, RESIDUAL, NORMAL):
            return self.actions & MEASURE
        if index in (RHO, ESTIMATE):
            return self.actions & SEARCH
        return True

    cdef void remember(self) noexcept nogil:
        """Add the finished step to the basis. When the ring is full, its oldest slot is next."""
        cdef char *oldest = self.ring[0]
        cdef double null_move = self.step * self.null_parts[self.held]
        self.norms[self.held] = self.sums[STEP_NORM]
        if self.stores_iterates():
            self.norms[self.held] *= self.step * self.step
            self.null_parts[self.held] = self.drift.now
        self.drift.now += null_move
        self.drift.largest = fmax(self.drift.largest, fabs(self.drift.now))
        if self.held + 1 < self.tau:
            self.held += 1
            return
        memmove(self.ring, self.ring + 1, self.held * sizeof(char *))
        memmove(self.norms, self.norms + 1, self.held * sizeof(double))
        memmove(self.noise, self.noise + 1, self.held * sizeof(double))
        memmove(self.null_parts, self.null_parts + 1, self.held * sizeof(double))
        self.ring[self.held] = oldest

    cdef bint stores_iterates(self) noexcept nogil:
        return self.method == GRAM or self.method == TRIDIAGONAL

    cdef void visit_tile(self, int64_t index, int seat, int worker) noexcept nogil:
        """Do this pass's actions on one tile, with the scratch of `seat`."""
        cdef TileView view = self.view_of(index, seat, worker)
        memset(view.sums, 0, self.width * sizeof(double))
        if self.actions & FINISH:
            self.finish_step(&view)
        elif not self.at_zero:
            self.add_distance(view.size, view.x, NULL, view.sums + X_NORM)
        if self.truth != NULL:
            self.measure_error(&view)
        if self.actions & MEASURE:
            self.measure_residual(&view)
        if self.actions & COMPARE:
            self.add_distance(view.size, view.x, view.best, view.sums + MOVED)
        if self.actions & REFINE:
            self.reorthogonalise(&view)
        elif self.actions & SEARCH and self.method == HEAVY_BALL:
            self.find_gradient(&view)
        elif self.actions & SEARCH and self.sweep_on_residual:
            self.sweep_from_zero(&view)
        elif self.actions & SEARCH:
            self.sweep(&view)

    cdef TileView view_of(self, int64_t index, int seat, int worker) noexcept nogil:
        cdef TileView view
        cdef const tkgk_tile *tile = &self.system.tiles[self.first_tile + index]
        cdef int64_t i, offset = tile.offset - self.origin, height = self.system.height
        view.tile, view.size, view.held, view.worker = tile, tile.lanes * height, self.held, worker
        view.b = self.system.at(self.b, tile.offset, self.system.m)
        view.before = self.system.at(self.x, offset, height)
        view.x = self.system.at(self.next, offset, height)
        view.best = self.system.at(self.best, offset, height)
        view.y, view.d_is_x = self.scratch[seat], False
        view.r = self.system.at(view.y, tile.lanes, height)
        view.sums = self.partial + index * self.pitch
        view.slots = self.pointers + seat * self.pitch
        for i in range(min(self.held + 2, self.capacity)):
            view.slots[i] = self.system.at(self.ring[i], offset, height)
        return view

    cdef void add_distance(self, int64_t size, const void *a, const void *b,
                           double *total) noexcept nogil:
        """total += ||a - b||^2, where NULL stands for a b of zero."""
        self.system.kernels.products(size, a, b, NULL, 0, NULL, NULL, total)

    cdef void finish_step(self, TileView *view) noexcept nogil:
        """U = D + sum c_i V_i, and X += lambda U. A sweep that follows gets its copy of X too."""
        cdef void **basis = view.slots
        cdef int64_t held = view.held
        if held + 1 < self.tau:
            view.held += 1
        else:  # the next D takes the oldest slot
            view.slots[held + 1] = view.slots[0]
            view.slots += 1
        view.d_is_x = (self.actions & SEARCH and self.method != HEAVY_BALL
                       and not self.sweep_on_residual)
        self.system.kernels.advance(
            view.size, held, self.c, basis, self.stores_iterates(), basis[held], self.step,
            view.before, view.x, view.slots[view.held] if view.d_is_x else NULL,
            view.sums + STEP_NORM)

    cdef void measure_error(self, TileView *view) noexcept nogil:
        cdef char *x = self.system.at(view.x, view.tile.lanes, self.truth_row)
        cdef char *truth = self.system.at(self.truth, view.tile.offset, self.truth_rows)
        self.add_distance(view.tile.lanes * self.truth_rows, x, truth, view.sums + ERROR)

    cdef void measure_residual(self, TileView *view) noexcept nogil:
        cdef Rows rows = Rows(view.tile, self.system.every_row, self.system.m, view.worker, NULL)
        self.system.walk(PLAIN_RESIDUAL, rows, view.b, NULL if self.at_zero else view.x,
                         view.r if self.normal or self.sweep_on_residual else NULL,
                         view.sums + DISTANCE)
        if self.normal:  # such a system has no weights
            memset(view.y, 0, view.size * self.system.itemsize)
            self.system.walk(SCATTER, rows, view.r, view.y, NULL, NULL)
            self.add_distance(view.tile.lanes * self.system.l, view.y, NULL, view.sums + NORMAL)

    cdef void sweep(self, TileView *view) noexcept nogil:
        """D = P(X) - X, and its inner products."""
        cdef tkgk_ahead ahead
        cdef Rows rows = Rows(view.tile, self.order, self.order_size, view.worker,
                              self.next_tile(view, &ahead))
        cdef char *d = <char *>view.slots[view.held]
        if not view.d_is_x:
            memcpy(d, view.x, view.size * self.system.itemsize)
        self.system.walk(SWEEP, rows, view.b, d, NULL, view.sums + RHO)
        self.system.kernels.products(
            view.size, d, view.x, d, view.held, view.slots,
            view.x if self.stores_iterates() else NULL, view.sums + DELTA)
        if self.method == GRAM:
            self.find_gram_matrix(view)

    cdef const tkgk_ahead *next_tile(self, TileView *view, tkgk_ahead *ahead) noexcept nogil:
        """The arrays of the tile that is visited next, if they are worth fetching early."""
        cdef int64_t i, size = view.size * self.system.itemsize
        cdef int64_t index = view.tile - self.system.tiles - self.first_tile + self.direction
        if self.size < CACHED_BYTES or size > FETCHED_BYTES or not 0 <= index < self.tile_count:
            return NULL
        cdef const tkgk_tile *tile = &self.system.tiles[self.first_tile + index]
        cdef int64_t offset = tile.offset - self.origin, height = self.system.height
        ahead.size = size
        ahead.arrays[0] = self.system.at(self.x, offset, height)
        ahead.count = 1
        if self.b != NULL:
            ahead.arrays[1] = self.system.at(self.b, tile.offset, self.system.m)
            ahead.count = 2
        if self.next != self.x:
            ahead.arrays[ahead.count] = self.system.at(self.next, offset, height)
            ahead.count += 1
        for i in range(min(self.held + 2, self.capacity, TKGK_MOST_AHEAD - ahead.count)):
            ahead.arrays[ahead.count] = self.system.at(self.ring[i], offset, height)
            ahead.count += 1
        return ahead

    cdef void sweep_from_zero(self, TileView *view) noexcept nogil:
        """The same D, from the residual that this pass has measured."""
        cdef Rows rows = Rows(view.tile, self.order, self.order_size, view.worker, NULL)
        cdef char *d = <char *>view.slots[view.held]
        memset(d, 0, view.size * self.system.itemsize)
        self.system.walk(SWEEP, rows, view.r, d, NULL, view.sums + RHO)
        self.project_on_basis(view)

    cdef void find_gram_matrix(self, TileView *view) noexcept nogil:
        cdef double *row = view.sums + DOTS + view.held
        cdef int64_t i
        for i in range(view.held):
            self.system.kernels.products(view.size, view.slots[i], view.x, NULL, i, view.slots,
                                         view.x, row)
            row += i + 1

    cdef void find_gradient(self, TileView *view) noexcept nogil:
        """D = A_block^H R for the block's residual R = A_block X - B, and ESTIMATE = ||R||^2."""
        cdef Rows rows = Rows(view.tile, self.order, self.order_size, view.worker, NULL)
        cdef char *d = <char *>view.slots[view.held]
        memset(d, 0, view.size * self.system.itemsize)
        self.system.walk(APPLY, rows, view.b, view.x, view.r, view.sums + RHO)
        self.system.walk(SCATTER, rows, view.r, d, NULL, NULL)
        self.project_on_basis(view)

    cdef void reorthogonalise(self, TileView *view) noexcept nogil:
        """Replace D by U."""
        cdef double unused[2]
        unused[0] = unused[1] = 0
        self.system.kernels.advance(view.size, view.held, self.c, view.slots, False,
                                    view.slots[view.held], 0, view.x, view.y, NULL, unused)
        self.project_on_basis(view)

    cdef void project_on_basis(self, TileView *view) noexcept nogil:
        """The squared norm of D, and its inner products with the directions."""
        self.system.kernels.products(view.size, view.slots[view.held], NULL, NULL, view.held,
                                     view.slots, NULL, view.sums + DELTA)

    cdef double orthogonalise(self) noexcept nogil:
        """Choose the c_i, and return ||U||^2."""
        cdef double *dots = self.sums + DOTS
        if self.method == GRAM:
            return tkgk_gram(self.held, dots + self.held, dots, self.sums[DELTA], self.c)
        if self.method == TRIDIAGONAL:
            return tkgk_tridiagonal(self.held, self.norms, dots, self.sums[DELTA], self.c)
        return tkgk_gram_schmidt(self.held, self.norms, dots, self.sums[DELTA], self.c)

    cdef double plan(self) noexcept nogil:
        """Choose the step along the last direction. Returns the squared error it removes."""
        cdef double delta = self.sums[DELTA], drop = self.system.efficiency * self.sums[RHO], norm
        cdef double gamma = self.sums[ESTIMATE] if self.method == HEAVY_BALL else (drop + delta) / 2
        if self.method == TK:
            self.note_null_part()
            self.step, self.pending = 1, True
            return drop
        if not delta > 0:  # only a block can be solved while the system is not
            self.forget()
            return 0

        norm = self.orthogonalise()
        self.note_noise(delta)
        self.note_null_part()
        if self.method == GRAM_SCHMIDT and norm < delta * (1e-2 if self.eps > 1e-10 else 1e-4):
            # Cancellation has cost ||U||^2 its digits: form U, and orthogonalise it again.
            self.visit(REFINE, NULL, 0)
            norm = self.orthogonalise()
        if not norm > 16 * self.eps * self.sums[DELTA]:
            # D lies in the span of the basis. Search along it alone.
            self.ring[0], self.ring[self.held] = self.ring[self.held], self.ring[0]
            self.null_parts[0] = self.null_parts[self.held]
            self.forget()
            norm = self.sums[DELTA]
            if not norm > 0:
                return 0
        self.step = (-gamma if self.method == HEAVY_BALL else gamma) / norm  # lambda
        self.pending = True
        return gamma * gamma / norm


cdef void visit_job(void *context, int64_t index, int worker) noexcept nogil:
    if (<Iterate>context).direction < 0:
        index = (<Iterate>context).tile_count - 1 - index
    (<Iterate>context).visit_tile(index, worker, worker)
