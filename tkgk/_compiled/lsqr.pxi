# Paige and Saunders' LSQR: the x of least ||A x - B||^2 + damp^2 ||x||^2 in a Krylov space.
#
# It runs on M = [A; damp I], so that it can start anywhere. The vectors u and v of the Golub-Kahan
# process are kept unnormalised, and their norms are divided out when they are next read. That lets
# one pass over A serve both halves of a step. All tiles share the coefficients.
#
# With a preconditioner N, it runs in the inner product of N's inverse. Then q = M^H u - beta q lies
# along the gradient, and v = N q. Without one, q and v are the same array.

# The sums that each piece of the vectors yields.
cdef enum:
    PIECE_NORM, PIECE_STEP, PIECE_ERROR, PIECE_SUMS

cdef enum:
    MOST_LANES = 64  # of a tile: four vectors of 64 bytes, in single precision


@cython.final
cdef class Lsqr:
    """From `x`, with `excess` = A x - B and `gradient` = A^H excess + damp^2 x; it overwrites all.

    `product(v, s, c, u, w)` replaces the pass over A, and lays out u as it likes.
    `precondition(q, v)` writes v = N q. Either may be None, as may `truth`. `null_gradient_sq` is
    as Goal's rounding_sq, for an A of norm 1.
    """

    cdef NormalPass normal
    cdef object product, precondition, arrays
    cdef const double *inverse_norms  # of the columns of M
    cdef list owned
    cdef char *x
    cdef char *u
    cdef char *lower_u  # the rows of u that belong to damp I
    cdef char *v
    cdef char *q
    cdef char *w
    cdef char *direction
    cdef char *truth
    cdef double *partial
    cdef double damp, null_gradient_sq, a_norm_sq, error_target
    cdef double v_norm, q_norm_sq, rhobar, phibar, step
    cdef double carry  # theta / rho, of the last step
    cdef double scale_ratio  # the gradient with each column scaled to 1, over the plain one
    cdef Goal goal
    cdef tkgk_pace pace
    cdef int64_t maxiter
    cdef bint is_system
    cdef readonly double alpha, beta  # the last entries of the bidiagonal matrix
    cdef readonly double gradient_sq, error
    cdef readonly int64_t epoch
    cdef readonly Status status

    def __init__(self, NormalPass normal, product, x, excess, gradient, double damp,
                 double null_gradient_sq, truth, double error_target, precondition=None):
        cdef System system = normal.system
        self.normal, self.product, self.damp, self.owned = normal, product, damp, []
        self.null_gradient_sq, self.error_target = null_gradient_sq, error_target
        w, v = np.empty_like(x), gradient if precondition is None else np.empty_like(x)
        self.arrays, self.precondition = (v, excess, w, gradient, x, truth), precondition
        self.x, self.q = system.packed(x, system.l, True), system.packed(gradient, system.l, True)
        self.v, self.w = system.packed(v, system.l, True), system.packed(w, system.l, True)
        self.u = system.packed(excess, system.m if product is None else 0, True)
        self.truth = system.packed(truth, system.l)
        self.direction = self.zeros()
        self.partial = <double *>allocate(self.owned, 8 * PIECE_SUMS * normal.piece_count)
        cdef double square = self.square(self.u, excess.size)
        if damp:
            self.lower_u = self.zeros()
            square += system.kernels.combine(normal.size, damp, self.x, 0, self.lower_u)
        if truth is not None:
            system.kernels.products(normal.size, self.x, self.truth, NULL, 0, NULL, NULL,
                                    &self.error)
        self.gradient_sq = self.q_norm_sq = self.square(self.q, normal.size)
        self.beta = self.phibar = sqrt(square)
        self.v_norm = self.follow_q()
        system.team.check()
        self.alpha = self.rhobar = self.v_norm / self.beta if square else 0

    cdef char *zeros(self) except NULL:
        cdef int64_t size = self.normal.size * self.normal.system.itemsize
        return <char *>memset(allocate(self.owned, size), 0, size)

    cdef double square(self, const char *array, int64_t size) noexcept nogil:
        cdef double total = 0
        self.normal.system.kernels.products(size, array, NULL, NULL, 0, NULL, NULL, &total)
        return total

    @property
    def residual_sq(self):
        """With the damping's term, as the recurrence has it."""
        return self.phibar * self.phibar

    def aim(self, rule, int64_t maxiter, bint is_system, inverse_norms):
        """Set a goal, whose X is the residual, and judge the present iterate by it.

        The target is for the gradient; or for a system, for the residual, and the run stalls where
        that is least. Only a goal that asks for orthogonality needs `inverse_norms`.
        """
        read_goal(&self.goal, rule, len(rule.targets), False)
        self.maxiter, self.is_system = maxiter, is_system
        self.inverse_norms = <const double *>address(inverse_norms, 8 * self.normal.system.l)
        self.owned.append(inverse_norms)
        self.scale_ratio = 0
        tkgk_pace_start(&self.pace, self.goal.first_check, self.goal.horizon)
        tkgk_pace_resume(&self.pace, self.epoch)
        self.status = RUNNING
        self.judge()

    def advance(self, int64_t most, double now=0):
        """Take so many steps, or reach the end.

        Returns a Record for the present iterate and for each new one, timed from `now`.
        """
        log = np.empty((1 + most, 4))
        cdef Record *records = <Record *>address(log, (1 + most) * sizeof(Record), True)
        cdef int64_t steps = 0
        cdef double began = tkgk_seconds() - now
        records[0] = Record(now, self.error, 0, 0)
        with nogil:
            while steps < most and self.status == RUNNING:
                records[steps].rho = records[steps].delta = self.take_step()
                if self.normal.system.team.stopping(0):
                    break
                self.judge()
                steps += 1
                records[steps] = Record(tkgk_seconds() - began, self.error, 0, 0)
        self.normal.system.team.check()
        return log[:1 + steps]

    cdef double take_step(self) noexcept nogil:
        """Returns its squared length."""
        cdef double s = 1 / self.v_norm, c = -self.alpha / self.beta, square
        # beta u = M v - alpha u, and w = M^H (beta u)
        if self.product is None:
            square = self.normal.run(self.v, s, c, self.u, self.w)
        else:
            square = self.call_product(s, c)
        self.a_norm_sq = fmax(self.a_norm_sq, square)
        if self.damp:
            self.for_each_piece(lower_u_job)
            square += self.total(PIECE_NORM)
        self.beta = sqrt(square)

        cdef double rho = hypot(self.rhobar, self.beta)
        cdef double cosine = self.rhobar / rho, sine = self.beta / rho
        self.step, self.phibar = -cosine * self.phibar / rho, sine * self.phibar
        self.for_each_piece(update_job)
        self.q_norm_sq = self.total(PIECE_NORM)
        self.alpha = self.v_norm = self.follow_q()
        self.carry, self.rhobar = sine * self.alpha / rho, -cosine * self.alpha
        self.gradient_sq = (self.phibar * cosine) ** 2 * self.q_norm_sq
        self.error = self.total(PIECE_ERROR)
        self.epoch += 1
        return self.step * self.step * self.total(PIECE_STEP)

    cdef double follow_q(self) noexcept nogil:
        """Make v from q, and return its norm."""
        cdef double sums[2]
        if self.v == self.q:
            return sqrt(self.q_norm_sq)
        self.call_precondition()
        sums[0] = sums[1] = 0
        self.normal.system.kernels.products(
            self.normal.size, self.q, NULL, NULL, 1, <void **>&self.v, NULL, sums)
        return sqrt(fmax(sums[1], 0))

    cdef void call_precondition(self) noexcept with gil:
        try:
            self.precondition(self.arrays[3], self.arrays[0])
        except BaseException as error:
            self.normal.system.team.cancel(error)

    cdef double call_product(self, double s, double c) noexcept with gil:
        try:
            return self.product(self.arrays[0], s, c, self.arrays[1], self.arrays[2])
        except BaseException as error:
            self.normal.system.team.cancel(error)
            return 0

    cdef void for_each_piece(self, Job job) noexcept nogil:
        self.normal.system.team.share(job, <void *>self, self.normal.piece_count,
                                      self.normal.piece_workers)

    cdef double total(self, int which) noexcept nogil:
        cdef double total = 0
        cdef int64_t piece
        for piece in range(self.normal.piece_count):
            total += self.partial[PIECE_SUMS * piece + which]
        return total

    cdef void extend_lower_u(self, int64_t piece) noexcept nogil:
        self.partial[PIECE_SUMS * piece + PIECE_NORM] = self.normal.combine(
            piece, self.damp / self.v_norm, self.v, -self.alpha / self.beta, self.lower_u)
        self.normal.combine(piece, self.damp, self.lower_u, 1, self.w)

    cdef void update(self, int64_t piece) noexcept nogil:
        cdef double *sums = self.partial + PIECE_SUMS * piece
        cdef int64_t start = piece * PIECE * self.normal.system.itemsize
        # d = v - (theta / rho) d; x -= (phi / rho) d; alpha q = M^H u - beta q
        sums[PIECE_STEP] = self.normal.combine(
            piece, 1 / self.v_norm, self.v, -self.carry, self.direction)
        self.normal.combine(piece, self.step, self.direction, 1, self.x)
        sums[PIECE_NORM] = self.normal.combine(
            piece, 1 / self.beta if self.beta else 0, self.w, -self.beta / self.v_norm, self.q)
        sums[PIECE_ERROR] = 0
        if self.truth != NULL:
            self.normal.system.kernels.products(
                self.normal.piece_size(piece), self.x + start, self.truth + start, NULL, 0, NULL,
                NULL, sums + PIECE_ERROR)

    cdef void judge(self) noexcept nogil:
        cdef double residual_sq = self.phibar * self.phibar, criterion_sq, shortfall
        # Beyond this, steps would follow singular values that are rounding.
        cdef bint is_least = not (self.gradient_sq > self.goal.rounding_sq * residual_sq
                                  and self.rhobar ** 2 > self.null_gradient_sq * self.a_norm_sq)
        criterion_sq = residual_sq if self.is_system else self.gradient_sq
        shortfall = criterion_sq / self.goal.target if criterion_sq else 0
        if (residual_sq > self.goal.consistent_sq and criterion_sq > self.goal.enough_sq
                and not is_least):
            shortfall = fmax(shortfall, self.obliqueness(residual_sq, shortfall <= 1))
        if shortfall <= 1 or self.truth != NULL and self.error < self.error_target:
            self.status = CONVERGED
        elif is_least or residual_sq <= self.goal.negligible_sq:
            self.status = STALLED
        elif self.epoch >= self.maxiter or tkgk_pace_too_slow(&self.pace, self.epoch, criterion_sq,
                                                              shortfall):
            self.status = MAXITER

    cdef double obliqueness(self, double residual_sq, bint may_be_done) noexcept nogil:
        """The factor by which the residual misses being orthogonal to the columns, squared."""
        cdef double allowed = self.goal.orthogonality_tol_sq * residual_sq
        if may_be_done and self.scale_ratio * self.gradient_sq <= allowed:
            self.scale_ratio = self.scaled_q_sq() / self.q_norm_sq
        cdef double other_ways = fmin(residual_sq / self.goal.consistent_sq,
                                      self.gradient_sq / self.goal.enough_sq)
        return fmin(self.scale_ratio * self.gradient_sq / allowed, other_ways)

    cdef double scaled_q_sq(self) noexcept nogil:
        """||q||^2 with the columns of A scaled to 1."""
        cdef double by_column[MOST_LANES]
        cdef double total = 0
        cdef tkgk_tile tile
        cdef int64_t t
        memset(by_column, 0, sizeof(by_column))
        for t in range(self.normal.system.tile_count):
            tile = self.normal.system.tiles[t]
            tile.first = 0
            self.normal.system.kernels.column_norms(
                &tile, self.inverse_norms, 1, self.normal.system.l, self.q, by_column)
        for t in range(MOST_LANES):
            total += by_column[t]
        return total


cdef void lower_u_job(void *context, int64_t index, int worker) noexcept nogil:
    (<Lsqr>context).extend_lower_u(index)


cdef void update_job(void *context, int64_t index, int worker) noexcept nogil:
    (<Lsqr>context).update(index)
