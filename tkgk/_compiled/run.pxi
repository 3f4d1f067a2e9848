# The loop of epochs, the same for every method: sweep, judge, stop or step.

cpdef enum Status:
    CONVERGED, RUNNING, MAXITER, STALLED, STOPPED

# Which rows an epoch sweeps. Unless it is all, its rho says nothing of the others.
cpdef enum Coverage:
    EVERY_ROW
    DRAWN  # at random, so that the residuals met are a fair sample
    GIVEN
    CHOSEN  # by a function that must first see the iterate

cdef int64_t SWEEPS_BETWEEN_LOOKS = 4  # of all rows: a look at the residual takes half of one
cdef double NEAR_ROUNDING = 1e4  # times the rho that rounding alone can give
cdef double CHECK_MARGIN = 3  # measure the residual once its estimated square is this near
# A new basis costs epochs, so the old one may amplify rounding this much more than a step may.
cdef double RESTART_AMPLIFICATION = 30
cdef double RANK_TOL_EPS = 2  # with rows of size 1, singular values below this are rounding
cdef int64_t PROBE_EPOCHS = 100  # beyond those that the run has taken
cdef double HEADWAY = 0.1  # where noise holds a run, a probe gets no lower than this share of rho
cdef double STALE_BASIS_EPS = 100  # a basis is good down to this share of the X that it began at
cdef double RHO_ROUNDING_EPS = 5  # rounding alone moves X this far for each equation of an unknown


# When a run is done. The class Goal in tkgk/_problem/stopping.py explains the fields.
cdef struct Goal:
    double target, rounding_sq, consistent_sq, orthogonality_tol_sq, enough_sq, negligible_sq
    double sweep_on_residual, rounding_amplification, first_check, horizon, probe_epochs
    double is_unguarded


cdef int read_goal(Goal *goals, rule, int64_t count, bint split) except -1:
    """From that class, with `count` tiles: a Goal for each if `split`, or else one for all."""
    cdef const double *targets = <const double *>address(rule.targets, 8 * count)
    cdef const double *consistent = <const double *>address(rule.consistent_sq, 8 * count)
    cdef const double *enough = <const double *>address(rule.enough_sq, 8 * count)
    cdef const double *negligible = <const double *>address(rule.negligible_sq, 8 * count)
    cdef const double *amplification = <const double *>address(rule.amplification, 8 * count)
    cdef Goal common = Goal(
        0, rule.rounding_sq, 0, rule.orthogonality_tol_sq, 0, 0, rule.sweep_on_residual, 1,
        rule.patience[0], rule.patience[1], rule.probe_epochs, rule.is_unguarded)
    cdef Goal *goal
    cdef int64_t t
    if consistent == NULL and common.orthogonality_tol_sq == INFINITY:
        common.consistent_sq = INFINITY
    for t in range(count if split else 1):
        goals[t] = common
    for t in range(count):
        goal = goals + t * split
        goal.target += targets[t]
        goal.consistent_sq += consistent[t] if consistent else 0
        goal.enough_sq += enough[t] if enough else 0
        goal.negligible_sq += negligible[t] if negligible else 0
        if amplification:
            goal.rounding_amplification = fmax(goal.rounding_amplification, amplification[t])
    return 0


cdef struct Record:
    double time, error, rho, delta


@cython.final
cdef class Run:
    """A method on its way to a goal.

    `schedule` gives the row orders: schedule.table(k) is an array of `schedule.period` epochs'
    orders that holds epoch k's, and where `schedule.repeats` it serves all epochs. The heavy-ball
    method takes an order in blocks of `schedule.block_size`, each filled up with -1.
    It sweeps on the residual from the first step that amplifies rounding by over `longest_step`.
    """

    cdef Iterate iterate
    cdef Run prober
    cdef tkgk_guard guard
    cdef tkgk_pace pace
    cdef object schedule, table, arrays
    cdef const int64_t *orders
    cdef int64_t period, order_size, block_size, table_number
    cdef bint repeats
    cdef Coverage coverage
    cdef int64_t rows_unseen  # swept since the guard last saw the true residual

    cdef int64_t maxiter
    cdef Goal goal
    cdef double longest_step, error_target, ratio, estimate, expected
    cdef double least_norm_sq, first_norm_sq  # of X: the least, and that where the basis began
    cdef double start_norm_sq, cold_rho  # ||x0||^2, and about rho at zero
    cdef double a_norm_sq  # about ||A||^2, with rows of size 1
    cdef double refused_at  # the best rho when a step was last refused
    cdef bint measured, has_grown, has_drifted
    cdef Record record
    cdef readonly int64_t epoch
    cdef readonly Status status
    cdef char apart[128]  # as in Iterate

    def __init__(self, System system, Method method, int64_t tau, int64_t slots, schedule,
                 bint normal, double longest_step, int worker=-1):
        self.iterate = Iterate(system, method, tau, slots, normal, worker)
        self.schedule, self.table_number = schedule, -1
        self.period, self.repeats = schedule.period, schedule.repeats
        self.coverage = schedule.coverage
        self.block_size, self.longest_step = schedule.block_size, longest_step

    def begin(self, b, x0, rule, int64_t maxiter, truth, int64_t truth_row,
              int64_t truth_rows, double error_target):
        """Start on all tiles, with None for a b or an x0 of zero.

        The run also ends below `error_target` from `truth`.
        """
        cdef System system = self.iterate.system
        cdef Goal goal
        read_goal(&goal, rule, system.tile_count, False)
        self.arrays = b, truth
        self.iterate.truth = system.packed(truth, truth_rows)
        self.iterate.truth_row, self.iterate.truth_rows = truth_row, truth_rows
        self.error_target = error_target
        self.start(0, system.tile_count, system.packed(b, system.m),
                   system.packed(x0, system.height), goal, maxiter, False)

    def advance(self, int64_t most, double now=0):
        """Reach so many more iterates, or the end. Returns a Record for each, timed from `now`."""
        log = np.empty((most, 4))
        cdef Record *records = <Record *>address(log, most * sizeof(Record), True)
        cdef int64_t rows = 0
        cdef double began = tkgk_seconds() - now
        with nogil:
            while rows < most and self.proceed():
                self.record.time -= began
                records[rows] = self.record
                rows += 1
        self.iterate.system.team.check()
        return log[:rows]

    def halt(self):
        """End the run where it is, or at its best iterate if this one has run away."""
        with nogil:
            self.conclude(STOPPED)
        self.iterate.system.team.check()

    @property
    def x(self):
        """The bytes of the present iterate: a view, which the next epoch overwrites."""
        buffer = self.iterate.owned[self.iterate.x == self.iterate.buffers[1]]
        start = self.iterate.x - address(buffer, 0)
        return buffer[start:start + self.iterate.size]

    @property
    def drift(self):
        """About how far rounding has taken X into the null space, if A has one."""
        return self.iterate.drift.largest

    @property
    def residual(self):
        """The squared residual at the end."""
        cdef double residual
        with nogil:
            residual = self.measure()
        self.iterate.system.team.check()
        return residual

    cdef void start(self, int64_t first_tile, int64_t tile_count, char *b, const char *x0,
                    Goal goal, int64_t maxiter, bint probing) noexcept nogil:
        self.iterate.start(first_tile, tile_count, b, x0, goal.sweep_on_residual != 0)
        self.iterate.rounding_amplification = goal.rounding_amplification
        tkgk_guard_start(&self.guard, probing)
        tkgk_pace_start(&self.pace, goal.first_check, INFINITY if probing else goal.horizon)
        self.goal, self.maxiter, self.epoch, self.status = goal, maxiter, -1, RUNNING
        self.ratio, self.estimate, self.expected = 1, 0, 0
        self.a_norm_sq = self.equations_per_unknown()
        self.has_grown, self.least_norm_sq, self.first_norm_sq = False, INFINITY, 0
        self.refused_at, self.has_drifted = INFINITY, False
        self.start_norm_sq = self.cold_rho = 0
        self.rows_unseen = 0

    cdef void finish_tile(self, int64_t tile, char *b, char *x, bint from_zero, Goal goal,
                          int64_t maxiter, double *report) noexcept nogil:
        """Take one tile of x to its end, in place, and fill its row of a Split's report."""
        self.start(tile, 1, b, NULL if from_zero else x, goal, maxiter, False)
        while self.proceed():
            pass
        if not self.cancelled():
            report[0], report[1], report[2] = <int>self.status, self.epoch, self.measure()
            report[3] = self.iterate.drift.largest
            memcpy(x, self.iterate.x, self.iterate.size)

    cdef bint cancelled(self) noexcept nogil:
        return self.iterate.system.team.stopping(max(self.iterate.worker, 0))

    cdef bint proceed(self) noexcept nogil:
        """Go to the next iterate and judge it. Returns False if the run had ended."""
        if self.status != RUNNING or self.cancelled():
            return False
        if self.epoch >= 0:
            if self.coverage == CHOSEN and not self.sweep_some_rows(0):
                return False
            if self.coverage == EVERY_ROW or self.has_moved():
                self.guard.claimed += self.plan()
            if self.status != RUNNING:
                return False
            if self.iterate.method == HEAVY_BALL:
                self.take_other_blocks()
        self.epoch += 1
        if self.coverage != EVERY_ROW:
            self.examine_some_rows()
        elif self.load_orders():
            self.examine()
        return not self.cancelled()

    cdef double plan(self) noexcept nogil:
        """Plan a step that rounding does not lead astray. Returns the squared error it removes."""
        cdef double error_drop = self.iterate.plan()
        if self.iterate.method == HEAVY_BALL:
            if not self.is_below_rank_tol(error_drop):
                return error_drop
            self.iterate.forget()  # the next block may do better
            return 0
        if (not self.iterate.sweep_on_residual
                and self.iterate.magnification(error_drop) > self.longest_step):
            self.iterate.switch_to_residual()
            error_drop = self.plan_again()
        if self.needs_new_basis(error_drop):
            self.has_drifted = self.guard.probing  # a probe is there to blow up, if it can
            if not self.guard.probing:
                self.iterate.forget()
                error_drop = self.plan_again()
        if self.is_below_rank_tol(error_drop) and self.guard.best < 0.5 * self.refused_at:
            self.refused_at = self.guard.best
            self.iterate.forget()
            error_drop = self.plan_again()
        if self.is_below_rank_tol(error_drop):
            self.iterate.forget()
            if self.coverage != EVERY_ROW:  # other rows may do better
                return 0
            self.conclude(STALLED)
        return error_drop

    cdef double plan_again(self) noexcept nogil:
        self.search(0, 0)
        self.measured |= self.iterate.sweep_on_residual
        return 0 if self.finished() else self.iterate.plan()

    cdef double equations_per_unknown(self) noexcept nogil:
        return 1 + <double>self.iterate.system.m / self.iterate.system.l

    cdef bint needs_new_basis(self, double error_drop) noexcept nogil:
        """Whether the planned step would drift more than the tolerance or the condition allows."""
        cdef double magnification = self.iterate.magnification(error_drop)
        if not magnification > RESTART_AMPLIFICATION * self.longest_step:
            return False
        # The step is at most cond^2 times D, and no method drifts much less than cond * eps.
        return (magnification > 10 * sqrt(self.iterate.step)
                or self.iterate.is_mostly_noise(error_drop))

    cdef bint is_below_rank_tol(self, double error_drop) noexcept nogil:
        """Whether the planned step is so long that A cannot tell it from zero."""
        cdef double least = RANK_TOL_EPS * self.iterate.eps * self.goal.rounding_amplification
        return (self.iterate.pending
                and least * least * self.a_norm_sq * error_drop > self.iterate.sums[RHO])

    cdef bint load_orders(self) noexcept nogil:
        cdef int64_t table_number = 0 if self.repeats else self.epoch // self.period
        return table_number == self.table_number or self.load_table(table_number)

    cdef bint load_table(self, int64_t table_number) noexcept with gil:
        try:
            self.table = int64s(self.schedule.table(self.epoch))
            self.order_size = self.table.shape[1]
            self.orders = <const int64_t *>address(self.table, 8 * self.period * self.order_size)
        except BaseException as error:
            self.iterate.system.team.cancel(error)
            return False
        self.table_number = table_number
        return True

    cdef int64_t rows_at(self, int64_t place, const int64_t **rows) noexcept nogil:
        """Point at this epoch's order, or at its block that starts at `place`. Returns its size."""
        cdef int64_t count = 0
        rows[0] = self.orders + self.epoch % self.period * self.order_size + place
        if self.iterate.method != HEAVY_BALL:
            return self.order_size
        while count < self.block_size and rows[0][count] >= 0:
            count += 1
        return count

    cdef void search(self, int64_t place, int also) noexcept nogil:
        cdef const int64_t *rows
        cdef int64_t count = self.rows_at(place, &rows)
        if self.iterate.sweep_on_residual:
            also |= MEASURE
        if count:
            self.iterate.visit(SEARCH | also, rows, count)

    cdef void take_other_blocks(self) noexcept nogil:
        cdef const int64_t *rows
        cdef int64_t block
        for block in range(1, self.order_size // self.block_size):
            if self.rows_at(block * self.block_size, &rows) and not self.cancelled():
                self.search(block * self.block_size, 0)
                self.guard.claimed += self.plan()

    cdef double measure(self) noexcept nogil:
        """The true squared residual of the present iterate."""
        if not self.measured:
            self.iterate.visit(MEASURE, NULL, 0)
            self.measured = True
        return self.iterate.sums[NORMAL if self.iterate.normal else RESIDUAL]

    cdef bint is_within(self, double criterion_sq, double distance) noexcept nogil:
        """Whether an iterate of the present size meets the goal, with these residuals."""
        cdef double x_norm_sq = self.iterate.sums[X_NORM]
        cdef double floor = self.goal.rounding_sq * x_norm_sq
        if self.has_risen() or self.has_strayed() or not criterion_sq <= self.goal.target + floor:
            return False
        return (x_norm_sq <= self.goal.consistent_sq or criterion_sq <= floor
                or criterion_sq <= self.goal.enough_sq
                or distance <= self.goal.orthogonality_tol_sq * x_norm_sq)

    cdef double shortfall(self, double estimate, double rho) noexcept nogil:
        """About the factor by which the squared residual has yet to fall."""
        cdef double x_norm_sq = self.iterate.sums[X_NORM]
        cdef double target = self.goal.target + self.goal.rounding_sq * x_norm_sq
        cdef double first = self.ratio * estimate / target
        cdef double second = fmin(x_norm_sq / self.goal.consistent_sq,
                                  rho / (self.goal.orthogonality_tol_sq * x_norm_sq))
        return fmin(fmax(first, second), x_norm_sq / self.goal.negligible_sq)

    cdef bint finished(self) noexcept nogil:
        """Whether a stopping rule is known to hold. Notes the iterate in `record`."""
        if self.iterate.sums[X_NORM] < self.goal.negligible_sq:
            self.iterate.set_to_zero()
            self.measured = False
            self.measure()
        self.record.time, self.record.error = tkgk_seconds(), self.iterate.sums[ERROR]
        if self.measured and self.is_within(self.measure(), self.iterate.sums[DISTANCE]):
            self.status = CONVERGED
        if self.iterate.truth != NULL and self.iterate.sums[ERROR] < self.error_target:
            self.status = CONVERGED
        return self.status == CONVERGED

    cdef void examine(self) noexcept nogil:
        """Finish the step, apply the stopping rules, and find the next direction."""
        cdef double *sums
        cdef double rho, estimate
        cdef bint can_step
        cdef bint heavy = self.iterate.method == HEAVY_BALL, last = self.epoch >= self.maxiter
        # A block's residual says little of the whole, so the heavy ball always measures.
        cdef bint measures = heavy or self.iterate.sweep_on_residual
        self.record.rho = self.record.delta = 0
        self.measured = False
        # Where this is likely the last iterate, its residual may spare a sweep.
        if last or not measures and (self.epoch == 0 or self.is_within(self.expected, INFINITY)):
            self.measure()
            if self.finished():
                return
            if (last and self.iterate.sums[DISTANCE] <= TKGK_GROWTH * self.guard.best
                    and not self.has_strayed()):
                self.status = MAXITER
                return
        self.search(0, MEASURE if measures else 0)
        self.measured |= measures
        sums = self.iterate.sums
        rho, estimate = sums[DISTANCE if heavy else RHO], sums[ESTIMATE]
        self.record.rho, self.record.delta = sums[RHO], sums[DELTA]
        if self.epoch == 0 and rho > 0:  # where rows are alike, one projection serves for many
            self.a_norm_sq = fmax(self.a_norm_sq, sums[DISTANCE] / rho)

        if self.is_within(self.ratio * estimate / CHECK_MARGIN, rho / CHECK_MARGIN):
            self.measure()
        if self.finished():
            return
        if self.measured and estimate > 0 and (self.epoch > 0 or self.iterate.normal):
            # The first sweep is no sample of the later ones: let it err on the side of checking.
            self.ratio = self.measure() / estimate / (1 if self.epoch else 32)
        self.expected = (self.ratio * estimate * fmin(1, estimate / self.estimate)
                         if self.estimate > 0 else INFINITY)
        self.estimate = estimate
        can_step = sums[DELTA] > self.iterate.eps * self.iterate.eps * rho
        if heavy or self.goal.is_unguarded and self.iterate.method == TK:
            can_step = rho > 0
        self.judge(rho, not can_step)
        last |= tkgk_pace_too_slow(&self.pace, self.epoch, estimate, self.shortfall(estimate, rho))
        if last and self.status == RUNNING:
            self.conclude(MAXITER)

    cdef void examine_some_rows(self) noexcept nogil:
        """The same where a sweep may leave rows out. The guard then sees the true residual."""
        cdef bint last = self.epoch >= self.maxiter, is_swept = not last and self.coverage != CHOSEN
        cdef bint looks = (last or self.epoch == 0
                           or self.rows_unseen >= SWEEPS_BETWEEN_LOOKS * self.iterate.system.m)
        cdef double estimate = 0
        self.measured = (looks or self.iterate.sweep_on_residual
                         or self.coverage != DRAWN and self.goal.target > 0)
        if not is_swept:
            self.iterate.visit(MEASURE if self.measured else 0, NULL, 0)
        elif not self.sweep_some_rows(MEASURE if self.measured else 0):
            return
        if is_swept and self.coverage == DRAWN:
            estimate = self.iterate.sums[ESTIMATE]
            if self.is_within(self.ratio * estimate / CHECK_MARGIN, 0):
                self.measure()
        if self.finished():
            return
        if self.measured and estimate > 0:  # a sample is rough, so err on the side of checking
            self.ratio = fmin(self.ratio, self.measure() / estimate)
        if looks:
            self.rows_unseen, estimate = 0, self.measure()
            self.judge(self.iterate.sums[DISTANCE], False)
            last |= tkgk_pace_too_slow(&self.pace, self.epoch, estimate,
                                       self.shortfall(estimate, self.iterate.sums[DISTANCE]))
        if last and self.status == RUNNING:
            self.conclude(MAXITER)

    cdef bint sweep_some_rows(self, int also) noexcept nogil:
        if not self.load_orders():
            return False
        self.iterate.sums[RHO] = self.iterate.sums[DELTA] = 0
        self.search(0, also)
        self.record.rho, self.record.delta = self.iterate.sums[RHO], self.iterate.sums[DELTA]
        self.rows_unseen += self.order_size
        return True

    cdef bint has_moved(self) noexcept nogil:
        """Whether to step. Rows that held already give only rounding, which a step would magnify.

        Near the end all moves are that small, so those are taken, but with no basis.
        """
        cdef double floor = self.rounding_floor()
        if self.iterate.sums[RHO] > floor:
            return self.iterate.sums[DELTA] > 0
        if self.guard.best > NEAR_ROUNDING * floor * self.iterate.system.m or not self.order_size:
            return False
        self.iterate.forget()
        self.search(0, 0)
        return self.iterate.sums[DELTA] > 0

    cdef double rounding_floor(self) noexcept nogil:
        """The rho that rounding alone can give at this iterate."""
        cdef double eps = RHO_ROUNDING_EPS * self.iterate.eps * self.goal.rounding_amplification
        return eps * eps * self.iterate.sums[X_NORM] * self.equations_per_unknown()

    cdef void judge(self, double rho, bint stuck) noexcept nogil:
        cdef double eps = self.iterate.eps * self.goal.rounding_amplification
        cdef double floor = self.rounding_floor()
        cdef bint homogeneous = self.iterate.b == NULL
        if homogeneous and self.has_risen():
            self.take_back()
            return
        if self.epoch == 0:
            self.start_norm_sq = self.iterate.sums[X_NORM]
            self.cold_rho = rho + self.start_norm_sq
        cdef tkgk_verdict verdict
        if self.has_strayed():
            verdict = tkgk_guard_restart(&self.guard)
        else:
            verdict = tkgk_guard_judge(
                &self.guard, self.epoch, rho, stuck or not isfinite(floor), homogeneous, floor, eps)
        if verdict == TKGK_RESTART and self.goal.is_unguarded and self.guard.best > self.guard.deep:
            verdict = TKGK_STALL
        if rho == self.guard.best or homogeneous and self.guard.best > self.guard.floor:
            self.iterate.keep()
        cdef double enough = 0
        if verdict == TKGK_RESTING:
            enough = HEADWAY * fmin(self.guard.best, self.guard.cleared)
            self.iterate.visit(COMPARE, NULL, 0)
            if tkgk_guard_circling(&self.guard, self.iterate.sums[MOVED]):
                verdict = TKGK_PROBE
        if verdict == TKGK_PROBE and not self.solvable(enough):
            verdict = TKGK_STALL
        # Growth is no fault where a probe has got further: the error is falling all the same.
        self.has_grown = (verdict != TKGK_KEEP and not rho <= TKGK_GROWTH * self.guard.best
                          and not self.guard.best > 1e2 * self.guard.cleared
                          and not (self.goal.is_unguarded and self.guard.best > self.guard.deep))
        if homogeneous and verdict != TKGK_STALL:
            self.follow_norm(rho)
        if verdict == TKGK_STALL:
            self.conclude(STALLED)
        elif verdict == TKGK_RESTART:
            self.go_back()
            self.search(0, 0)
            self.has_grown = False

    cdef bint has_risen(self) noexcept nogil:
        """Whether the error is seen to have risen: with b = 0, it is ||X||^2 less a constant."""
        cdef double allowed = self.least_norm_sq * (1 + 100 * self.iterate.eps)
        return self.iterate.b == NULL and not self.iterate.sums[X_NORM] <= allowed

    cdef bint has_strayed(self) noexcept nogil:
        """Whether noise has thrown X off. Only the Gearhart-Koshy steps magnify its rounding."""
        cdef double moved_sq = self.iterate.sums[X_NORM] + 2 * self.start_norm_sq
        return (self.iterate.method not in (TK, HEAVY_BALL) and not self.goal.is_unguarded
                and tkgk_guard_thrown_off(&self.guard, self.cold_rho, moved_sq))

    cdef void take_back(self) noexcept nogil:
        """Go back to before a step that raised the error. If that gains nothing, give up."""
        if not self.least_norm_sq < self.first_norm_sq * (1 - 100 * self.iterate.eps):
            self.conclude(STALLED)
            return
        self.go_back()
        self.iterate.switch_to_residual()
        self.search(0, 0)
        self.first_norm_sq = self.least_norm_sq = self.iterate.sums[X_NORM]

    cdef void follow_norm(self, double rho) noexcept nogil:
        """On a homogeneous system X may shrink until the rounding of its first steps misleads."""
        cdef double x_norm_sq = self.iterate.sums[X_NORM]
        cdef double stale = STALE_BASIS_EPS * self.iterate.eps
        self.least_norm_sq, self.has_grown = fmin(self.least_norm_sq, x_norm_sq), False
        if self.epoch == 0:
            self.first_norm_sq = x_norm_sq
        elif (rho < stale * stale * self.first_norm_sq
              and STALE_BASIS_EPS * x_norm_sq < self.first_norm_sq):
            self.first_norm_sq = x_norm_sq
            self.iterate.forget()
            self.search(0, 0)

    cdef void go_back(self) noexcept nogil:
        self.iterate.rewind()
        self.least_norm_sq = INFINITY
        self.measured = False
        self.measure()
        self.finished()

    cdef void conclude(self, Status status) noexcept nogil:
        self.status = status
        if status == STALLED or self.has_grown:
            self.go_back()
        self.measure()
        self.finished()

    cdef bint make_prober(self) noexcept with gil:
        try:
            self.prober = Run(self.iterate.system, GRAM_SCHMIDT, 2, 2, self.schedule.probe(),
                              self.iterate.normal, self.longest_step, self.iterate.worker)
        except BaseException as error:
            self.iterate.system.team.cancel(error)
            return False
        return True

    cdef bint solvable(self, double enough) noexcept nogil:
        """Probe from the best iterate. If the probe runs away, its best becomes this run's.

        It ends early at a rho of `enough`, which shows that noise is not what holds the run back.
        """
        cdef int64_t epochs = <int64_t>fmin(PROBE_EPOCHS + self.epoch, self.goal.probe_epochs)
        if epochs < 1:
            return True
        if self.prober is None and not self.make_prober():
            return True
        self.prober.start(self.iterate.first_tile, self.iterate.tile_count, self.iterate.b,
                          self.iterate.best, self.goal, epochs, True)
        self.prober.a_norm_sq = self.a_norm_sq
        while self.prober.proceed():
            if self.prober.guard.best <= fmax(self.prober.guard.deep, enough):
                break
        self.goal.probe_epochs -= self.prober.epoch
        if self.prober.guard.floor > fmax(1e-2 * self.guard.best, 1e2 * self.guard.floor):
            return False  # it has fitted noise, with an X so large that the noise is its rounding
        cdef bint ran_away = self.prober.status == STALLED or (
            self.prober.status == MAXITER and tkgk_guard_blown_up(&self.prober.guard,
                                                                  self.iterate.eps))
        if ran_away and self.prober.guard.best > self.prober.guard.deep:
            if not self.prober.has_drifted:
                memcpy(self.iterate.best, self.prober.iterate.best, self.iterate.size)
                self.iterate.best_drift.largest += self.prober.iterate.best_drift.largest
            return False
        tkgk_guard_acquit(&self.guard,
                          0 if self.prober.status == CONVERGED else self.prober.guard.best)
        return True
