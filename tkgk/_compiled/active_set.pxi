# Least squares with bounds and l1 by an active set, on a QR factorisation that is updated.
# docs/constraints.md describes the method.

cdef double ROUNDING_EPS = 4  # a sum is uncertain by this many eps of its terms
cdef double REORTHOGONALISE = 0.1  # a column that keeps less of its squared norm gets a second pass
cdef double WELL_APART = 1e-8  # of its squared norm: a column of the start must keep this much
cdef double STILL_STEEP = 0.5  # of the steepest slope at the last look: no new look is needed
cdef double THRESHOLD_STEP = 0.25  # l1 comes down to its weight by this factor at a time
cdef int64_t STEPS_FOR_AN_UNKNOWN = 50  # no run that does not cycle takes so many


# The problem for one column: the least ||r||^2 / 2 + threshold ||x||_1, for r = M x - b.
cdef struct Fit:
    double *x
    double *r
    const double *lower
    const double *upper
    double size  # of the terms of r, whose rounding is not worth fitting
    double slack  # the most slope that the stopping rule allows an entry


@cython.final
cdef class ActiveSet:
    """For the matrix M whose columns are the rows of `columns`, and whose entries have `eps`.

    A slope counts as zero below `flat` times the norms of its column and of r.
    """

    cdef Team team
    cdef const tkgk_kernels *kernels
    cdef list owned
    cdef void **columns
    cdef double *norms
    cdef void **faces  # one for each worker
    cdef int64_t rows, count
    cdef double threshold, eps, flat
    cdef double[:, ::1] x, r
    cdef const double[:, :] lower, upper
    cdef const double[::1] sizes, slacks
    cdef int64_t[::1] steps

    def __init__(self, Kernels kernels, Team team, const double[:, ::1] columns, double threshold,
                 double eps, double flat):
        self.team, self.kernels, self.owned = team, kernels.table, [columns]
        self.count, self.rows = columns.shape[0], columns.shape[1]
        self.threshold, self.eps, self.flat = threshold, eps, flat
        self.columns = <void **>allocate(self.owned, 8 * (2 * self.count + team.workers))
        self.norms = <double *>(self.columns + self.count)
        self.faces = self.columns + 2 * self.count
        cdef int64_t j
        for j in range(self.count):
            self.columns[j] = <void *>&columns[j, 0]
            self.norms[j] = sqrt(self.dot(self.rows, self.columns[j], self.columns[j]))

    def solve(self, x, r, lower, upper, sizes, slacks):
        """Move each row of x from within its bounds to the minimiser, and r with it.

        The arguments are as in Fit. Returns the steps that each has taken, or -1 if it cycled.
        """
        self.x, self.r, self.lower, self.upper = x, r, lower, upper
        self.sizes, self.slacks = sizes, slacks
        steps = self.steps = np.zeros(len(x), np.int64)
        cdef int64_t count = len(x), work = self.rows * self.count * min(self.rows, self.count)
        cdef int workers = self.team.hire(min(count, count * work // (64 * WORK_FOR_A_THREAD)))
        faces = [Face(self, worker) for worker in range(workers)]
        for worker in range(workers):
            self.faces[worker] = <void *>faces[worker]
        with nogil:
            self.team.share(active_set_job, <void *>self, count, workers)
        self.team.check()
        return np.asarray(steps)

    cdef double dot(self, int64_t size, const void *a, const void *b) noexcept nogil:
        cdef double sums[2]
        cdef void *second = <void *>b
        sums[0] = sums[1] = 0
        self.kernels.products(size, a, NULL, NULL, 1, &second, NULL, sums)
        return sums[1]


cdef void active_set_job(void *context, int64_t index, int worker) noexcept nogil:
    (<ActiveSet>context).steps[index] = (<Face>(<ActiveSet>context).faces[worker]).minimise(index)


@cython.final
cdef class Face:
    """The free entries of x, with Q R for their columns. The others are held where they are."""

    cdef ActiveSet problem
    cdef list owned
    cdef int worker
    cdef Fit fit
    cdef int64_t rows, count, held, steps  # `held` columns are in Q R
    cdef double threshold
    cdef void **q  # its columns; the one after the last is the candidate's
    cdef double **triangle  # the columns of R, likewise
    cdef int64_t *entries  # the place in x of each
    cdef double *signs  # which none may change while it is free, if there is a threshold
    cdef double *move  # of the free entries, for a step of length 1
    cdef double *sums  # a norm, then inner products
    cdef double *cosines
    cdef double *sines
    cdef double *slopes  # of all entries, over their columns' norms, as last seen
    cdef double *lower
    cdef double *upper
    cdef char *is_free
    cdef char apart[128]  # as in Iterate

    def __init__(self, ActiveSet problem, int worker):
        self.problem, self.worker, self.owned = problem, worker, []
        self.rows, self.count = problem.rows, problem.count
        cdef int64_t i, most = min(self.rows, self.count) + 1, pitch = self.count + 2
        cdef double *table = <double *>allocate(self.owned, 8 * 12 * pitch)
        cdef double *factors = <double *>allocate(self.owned, 8 * most * (self.rows + most))
        self.q, self.triangle = <void **>table, <double **>(table + pitch)
        self.entries, self.is_free = <int64_t *>(table + 2 * pitch), <char *>(table + 3 * pitch)
        self.signs, self.move, self.sums = table + 4 * pitch, table + 5 * pitch, table + 6 * pitch
        self.cosines, self.sines = table + 7 * pitch, table + 8 * pitch
        self.slopes, self.lower, self.upper = (
            table + 9 * pitch, table + 10 * pitch, table + 11 * pitch)
        for i in range(most):
            self.q[i] = factors + i * self.rows
            self.triangle[i] = factors + most * self.rows + i * most

    cdef int64_t minimise(self, int64_t index) noexcept nogil:
        cdef int64_t j
        cdef bint is_zero = True
        for j in range(self.count):
            self.lower[j] = self.problem.lower[index, j]
            self.upper[j] = self.problem.upper[index, j]
            is_zero &= self.problem.x[index, j] == 0
        self.fit = Fit(&self.problem.x[index, 0], &self.problem.r[index, 0], self.lower, self.upper,
                       self.problem.sizes[index], self.problem.slacks[index])
        self.held = self.steps = 0
        self.threshold = self.problem.threshold
        memset(self.is_free, 0, self.count)
        self.free_the_start()
        if is_zero and self.threshold:  # from here, few entries enter only to leave again
            self.products(self.fit.r, self.count, self.problem.columns)
            for j in range(self.count):
                self.threshold = fmax(self.threshold, THRESHOLD_STEP * fabs(self.sums[1 + j]))
        while self.descend():
            if self.threshold == self.problem.threshold:
                return self.steps
            self.threshold = fmax(THRESHOLD_STEP * self.threshold, self.problem.threshold)
        return -1

    cdef void free_the_start(self) noexcept nogil:
        cdef int64_t j
        cdef double x, norm, square
        for j in range(self.count):
            x, norm = self.fit.x[j], self.problem.norms[j]
            if self.held == self.rows or self.problem.team.stopping(self.worker):
                return
            if self.fit.lower[j] < x < self.fit.upper[j] and (x != 0 or not self.threshold):
                square = self.orthogonalise(j)
                if square > WELL_APART * norm * norm:
                    self.append(j, square, 1 if x > 0 else -1)

    cdef bint descend(self) noexcept nogil:
        """To the minimiser for the present threshold. False if it is cancelled, or cycles."""
        cdef int64_t j, before
        cdef double steepest, slope
        while True:
            self.settle()
            steepest, before = self.look(), self.steps
            while steepest > 0:
                if (self.steps > STEPS_FOR_AN_UNKNOWN * (self.count + 2)
                        or self.problem.team.stopping(self.worker)):
                    return False
                j = self.candidate()
                if j < 0 or self.steps > before and fabs(self.slopes[j]) < STILL_STEEP * steepest:
                    break
                slope = self.slopes[j]
                if self.steps > before:  # it has changed since the look
                    slope = self.slope(j, self.problem.dot(self.rows, self.problem.columns[j],
                                                           self.fit.r))
                self.slopes[j] = 0
                if self.steps == before or fabs(slope) >= STILL_STEEP * steepest:
                    self.enter(j, -1 if slope > 0 else 1)
            if self.steps == before:
                return True

    cdef double look(self) noexcept nogil:
        """Find the slope of each held entry. Returns the steepest."""
        cdef int64_t j
        cdef double steepest = 0, slope, r_norm = sqrt(
            self.products(self.fit.r, self.count, self.problem.columns))
        if not self.threshold and r_norm <= DBL_EPSILON * self.fit.size:
            return 0
        for j in range(self.count):
            slope = 0 if self.is_free[j] else self.slope(j, self.sums[1 + j])
            if (fabs(slope) <= self.problem.flat * r_norm
                    and fabs(slope) * self.problem.norms[j] <= self.fit.slack):
                slope = 0
            self.slopes[j], steepest = slope, fmax(steepest, fabs(slope))
        return steepest

    cdef double slope(self, int64_t j, double gradient) noexcept nogil:
        """The shortest subgradient for one entry, over its column's norm."""
        cdef double x = self.fit.x[j], norm = fmax(self.problem.norms[j], DBL_EPSILON ** 8)
        cdef double upward = gradient + (self.threshold if x >= 0 else -self.threshold)
        cdef double downward = gradient + (self.threshold if x > 0 else -self.threshold)
        if upward < 0 and x < self.fit.upper[j]:
            return upward / norm
        return downward / norm if downward > 0 and x > self.fit.lower[j] else 0

    cdef int64_t candidate(self) noexcept nogil:
        cdef int64_t j, best = -1
        cdef double steepest = 0
        for j in range(self.count):
            if fabs(self.slopes[j]) > steepest:
                best, steepest = j, fabs(self.slopes[j])
        return best

    cdef void enter(self, int64_t j, double way) noexcept nogil:
        """Move entry j that way, with the free entries keeping their slopes at zero."""
        cdef double x = self.fit.x[j], sign = way if x == 0 else (1 if x > 0 else -1)
        cdef double end = self.limit(j, sign, way), square, slope, terms, rounding, length, room
        cdef int64_t i, blocker
        cdef bint is_apart, has_moved = False
        while True:
            square, slope = self.orthogonalise(j), sign * self.threshold
            terms, rounding = self.problem.norms[j] ** 2, self.threshold
            memcpy(self.move, self.triangle[self.held], 8 * self.held)
            self.divide(self.move)
            for i in range(self.held):
                slope -= self.threshold * self.signs[i] * self.move[i]
                terms += (self.move[i] * self.problem.norms[self.entries[i]]) ** 2
                rounding += self.threshold * fabs(self.move[i])
                self.move[i] *= -way
            is_apart = (self.held < self.rows
                        and square > (ROUNDING_EPS * self.problem.eps) ** 2 * terms)
            rounding = ROUNDING_EPS * DBL_EPSILON * rounding + self.problem.eps * sqrt(
                terms * self.products(self.fit.r, 1, self.q + self.held))
            slope = way * (slope + self.sums[1]) if is_apart or self.threshold else 0
            length = -slope / square if is_apart else INFINITY
            room = fabs(end - self.fit.x[j])
            length = self.reach(fmin(length, room), &blocker) if slope < -rounding else INFINITY
            if length == INFINITY:
                if has_moved and is_apart:
                    self.append(j, square, sign)
                return
            self.problem.kernels.combine(self.rows, way * length, self.q[self.held], 1, self.fit.r)
            self.fit.x[j] = end if length == room else self.within(j, self.fit.x[j] + way * length)
            self.advance(length, blocker)
            has_moved, self.steps = True, self.steps + 1
            if blocker < 0 and length < room:
                self.append(j, square, sign)
            if blocker < 0 or length == room:
                return

    cdef void settle(self) noexcept nogil:
        """Newton's steps on the face, and on each smaller one that they run into."""
        cdef int64_t i, blocker = 0
        cdef double length
        cdef double *along = self.sums + 1  # Q^T r + threshold R^-T signs
        while self.held and blocker >= 0 and not self.problem.team.stopping(self.worker):
            self.products(self.fit.r, self.held, self.q)
            for i in range(self.held if self.threshold else 0):
                self.move[i] = (self.threshold * self.signs[i] - self.problem.dot(
                    i, self.triangle[i], self.move)) / self.triangle[i][i]
                along[i] += self.move[i]
            for i in range(self.held):
                self.move[i] = -along[i]
            self.divide(self.move)
            length = self.reach(1, &blocker)
            for i in range(self.held):
                self.problem.kernels.combine(self.rows, -length * along[i], self.q[i], 1,
                                             self.fit.r)
            self.advance(length, blocker)
            self.steps += blocker >= 0

    cdef double limit(self, int64_t j, double sign, double way) noexcept nogil:
        """Where an entry with this sign must stop, as it moves that way."""
        cdef bint meets_zero = self.threshold and sign * way < 0
        if way > 0:
            return fmin(self.fit.upper[j], 0) if meets_zero else self.fit.upper[j]
        return fmax(self.fit.lower[j], 0) if meets_zero else self.fit.lower[j]

    cdef double within(self, int64_t j, double x) noexcept nogil:
        return min(max(x, self.fit.lower[j]), self.fit.upper[j])

    cdef double reach(self, double length, int64_t *blocker) noexcept nogil:
        """How much of a step along `move` can be taken. `blocker` is the entry that ends it."""
        cdef int64_t i, j
        cdef double room
        blocker[0] = -1
        for i in range(self.held):
            j = self.entries[i]
            room = fabs(self.limit(j, self.signs[i], self.move[i]) - self.fit.x[j])
            if self.move[i] != 0 and room < length * fabs(self.move[i]):
                length, blocker[0] = room / fabs(self.move[i]), i
        return length

    cdef void advance(self, double length, int64_t blocker) noexcept nogil:
        cdef int64_t i, j
        for i in range(self.held):
            j = self.entries[i]
            self.fit.x[j] = self.within(j, self.fit.x[j] + length * self.move[i])
            if i == blocker or self.threshold and self.fit.x[j] * self.signs[i] < 0:
                self.fit.x[j] = self.limit(j, self.signs[i], self.move[i])
        if blocker >= 0:
            self.remove(blocker)

    cdef double products(self, const void *a, int64_t count, void **others) noexcept nogil:
        """Leave the inner products from sums[1] on. Returns ||a||^2."""
        memset(self.sums, 0, 8 * (count + 1))
        self.problem.kernels.products(self.rows, a, NULL, NULL, count, others, NULL, self.sums)
        return self.sums[0]

    cdef double orthogonalise(self, int64_t j) noexcept nogil:
        """Make column j the candidate, by Gram-Schmidt. Returns the squared norm that is left."""
        cdef void *rest = self.q[self.held]
        cdef double *column = self.triangle[self.held]
        cdef double before, square = 0
        cdef int64_t i, _
        memcpy(rest, self.problem.columns[j], 8 * self.rows)
        memset(column, 0, 8 * self.held)
        for _ in range(2):
            square = before = self.products(rest, self.held, self.q)
            for i in range(self.held):
                square = self.problem.kernels.combine(self.rows, -self.sums[1 + i], self.q[i], 1,
                                                      rest)
                column[i] += self.sums[1 + i]
            if square > REORTHOGONALISE * before or self.held == self.rows:
                break
        return square

    cdef void divide(self, double *v) noexcept nogil:
        """By R."""
        cdef int64_t i
        for i in range(self.held - 1, -1, -1):
            v[i] /= self.triangle[i][i]
            self.problem.kernels.combine(i, -v[i], self.triangle[i], 1, v)

    cdef void append(self, int64_t j, double square, double sign) noexcept nogil:
        cdef void *rest = self.q[self.held]
        self.triangle[self.held][self.held] = sqrt(square)
        self.problem.kernels.combine(self.rows, 0, rest, 1 / sqrt(square), rest)
        self.entries[self.held], self.signs[self.held], self.is_free[j] = j, sign, True
        self.held += 1

    cdef void remove(self, int64_t place) noexcept nogil:
        """Rotations of neighbouring rows make R a triangle again."""
        cdef double *column
        cdef double *spare = self.triangle[place]
        cdef int64_t c, i
        cdef double top, size
        self.is_free[self.entries[place]], self.slopes[self.entries[place]] = False, 0
        self.held -= 1
        for c in range(place, self.held):
            column = self.triangle[c] = self.triangle[c + 1]
            self.entries[c], self.signs[c] = self.entries[c + 1], self.signs[c + 1]
            top = column[place]
            for i in range(place, c):
                column[i] = self.cosines[i] * top + self.sines[i] * column[i + 1]
                top = self.cosines[i] * column[i + 1] - self.sines[i] * top
            size = column[c] = sqrt(top * top + column[c + 1] * column[c + 1])
            self.cosines[c], self.sines[c] = top / size, column[c + 1] / size
            self.problem.kernels.rotate(self.rows, self.cosines[c], self.sines[c], self.q[c],
                                        self.q[c + 1])
        self.triangle[self.held] = spare
