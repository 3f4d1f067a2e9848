# Small dense slices, each taken from its factors to its residual while it is in cache.
#
# Slices are row-major, so LAPACK sees F, the transpose of A, and solves X^T F = B^T.

ctypedef const void *Argument  # Fortran takes everything by its address

cdef struct Routines:
    void (*gemm)(Argument, Argument, Argument, Argument, Argument, Argument, Argument, Argument,
                 Argument, Argument, Argument, Argument, Argument) noexcept nogil
    void (*herk)(Argument, Argument, Argument, Argument, Argument, Argument, Argument, Argument,
                 Argument, Argument) noexcept nogil
    void (*trsm)(Argument, Argument, Argument, Argument, Argument, Argument, Argument, Argument,
                 Argument, Argument, Argument) noexcept nogil
    void (*trsv)(Argument, Argument, Argument, Argument, Argument, Argument, Argument,
                 Argument) noexcept nogil
    void (*swap)(Argument, Argument, Argument, Argument, Argument) noexcept nogil
    void (*potrf)(Argument, Argument, Argument, Argument, Argument) noexcept nogil
    void (*getrf)(Argument, Argument, Argument, Argument, Argument, Argument) noexcept nogil
    void (*getrs)(Argument, Argument, Argument, Argument, Argument, Argument, Argument, Argument,
                  Argument) noexcept nogil


# LU on l of the rows, Cholesky on the smaller Gram matrix, or the kernel tiny_solve.
# NORMAL_EQUATIONS is that Cholesky for the fit of a tall slice, with its gradient measured.
cpdef enum SmallMethod:
    ROWS_LU, GRAM_CHOLESKY, NORMAL_EQUATIONS, QR_IN_LANES


# The slices of one number type.
cdef struct SmallBatch:
    Routines call
    int64_t count, itemsize
    const char *numbers  # -1, 0 and 1
    const char *probe  # a vector that favours no direction
    char *a
    char *b
    char *x


@cython.final
cdef class SmallSlices:
    """Each of the two batches at most is (routines, numbers, a, b, x), and b is overwritten.

    The routines are capsules in the order of Routines, and the probe follows the three numbers.
    """

    cdef const tkgk_kernels *kernels
    cdef SmallBatch batches[2]
    cdef int m, l, p, side
    cdef int64_t real_size, count, room, step
    cdef SmallMethod method
    cdef char *scratch
    cdef tkgk_findings *findings
    cdef list owned

    def __init__(self, Kernels kernels, list batches, SmallMethod method):
        self.kernels, self.real_size, self.method = kernels.table, kernels.itemsize, method
        self.step = kernels.width if method == QR_IN_LANES else 1  # slices in a job
        self.owned = list(batches)
        for k, (routines, numbers, a, b, x) in enumerate(batches):
            count, self.m, self.l = a.shape
            self.p, self.side = b.shape[2], min(self.m, self.l)
            self.describe(&self.batches[k], routines, numbers, a, b, x)
            self.count += count

    cdef int describe(self, SmallBatch *batch, routines, numbers, a, b, x) except -1:
        cdef void **pointers = <void **>&batch.call
        for k in range(sizeof(Routines) // sizeof(void *)):
            pointers[k] = PyCapsule_GetPointer(routines[k], PyCapsule_GetName(routines[k]))
        batch.count, batch.itemsize = len(a), a.itemsize
        batch.numbers = address(numbers, (3 + self.side) * batch.itemsize)
        batch.probe = batch.numbers + 3 * batch.itemsize
        batch.a = address(a, a.nbytes)
        batch.b = address(b, batch.count * self.m * self.p * batch.itemsize, True)
        batch.x = address(x, batch.count * self.l * self.p * batch.itemsize, True)
        return 0

    def solve(self, Team team, int workers):
        """Returns a row of tkgk_findings for each slice."""
        cdef int64_t jobs = self.jobs_in(0) + self.jobs_in(1), side = self.side
        if self.method == QR_IN_LANES:
            numbers = (2 * self.m + side + 1) * (side + self.p) * self.step
        else:  # the factors, a vector, and a copy of b or else the vector's image and the pivots
            numbers = side * (side + 1 + self.p) + self.m
        self.room = (2 * self.real_size * numbers // 128 + 2) * 128
        workers = team.hire(min(workers, jobs))
        self.scratch = allocate(self.owned, workers * self.room)
        findings = np.empty((self.count, sizeof(tkgk_findings) // sizeof(double)))
        self.findings = <tkgk_findings *>address(findings, 0)
        with nogil:
            team.share(small_job, <void *>self, jobs, workers)
        team.check()
        return findings

    cdef int64_t jobs_in(self, int batch) noexcept nogil:
        return (self.batches[batch].count + self.step - 1) // self.step

    cdef void solve_some(self, int64_t job, int worker) noexcept nogil:
        cdef tkgk_findings *found = self.findings
        cdef SmallBatch some = self.batches[0]
        if job >= self.jobs_in(0):
            job, found, some = job - self.jobs_in(0), found + some.count, self.batches[1]
        cdef int64_t first = job * self.step
        cdef char *scratch = self.scratch + worker * self.room
        some.a += first * self.m * self.l * some.itemsize
        some.b += first * self.m * self.p * some.itemsize
        some.x += first * self.l * self.p * some.itemsize
        cdef tkgk_tiny tiny = tkgk_tiny(
            some.a, some.b, some.probe, some.x, self.m, self.l, self.p,
            some.itemsize // self.real_size, min(self.step, some.count - first))
        if self.method == QR_IN_LANES:
            self.kernels.tiny_solve(&tiny, scratch, found + first)
        else:
            self.solve_one(&some, scratch, found + first)

    cdef void solve_one(self, SmallBatch *one, char *scratch, tkgk_findings *found) noexcept nogil:
        found.a_norm_sq = self.square(one, one.a, self.m * self.l)
        found.b_norm_sq = self.square(one, one.b, self.m * self.p)
        if self.method == ROWS_LU:
            self.lu(one, scratch, found)
        else:
            self.cholesky(one, scratch, found)
        one.call.gemm(b"N", b"N", &self.p, &self.m, &self.l, number(one, -1), one.x, &self.p,
                      one.a, &self.l, number(one, 1), one.b, &self.p)
        found.residual = self.square(one, one.b, self.m * self.p)
        if self.method == NORMAL_EQUATIONS:
            one.x = scratch  # the factors are done with
            self.times_adjoint(one, one.b)
            found.gradient_sq = self.square(one, scratch, self.l * self.p)

    cdef void lu(self, SmallBatch *one, char *factors, tkgk_findings *found) noexcept nogil:
        cdef int info, unit = 1, l = self.l, p = self.p
        cdef int64_t i, chosen, a_row = l * one.itemsize, b_row = p * one.itemsize
        cdef char *vector = factors + l * a_row
        cdef char *image = vector + a_row
        cdef int *pivots = <int *>(image + self.m * one.itemsize)
        for i in range(l):
            chosen = i * self.m // l
            memcpy(factors + i * a_row, one.a + chosen * a_row, a_row)
            memcpy(one.x + i * b_row, one.b + chosen * b_row, b_row)
        one.call.getrf(&l, &l, factors, &l, pivots, &info)

        memcpy(vector, one.probe, a_row)
        one.call.getrs(b"N", &l, &unit, factors, &l, pivots, vector, &l, &info)
        cdef double first = self.square(one, vector, l)
        one.call.getrs(b"C", &l, &unit, factors, &l, pivots, vector, &l, &info)
        cdef double second = self.square(one, vector, l)
        found.least = found.least_factorised = sqrt(first / second)
        if self.m > l:
            one.call.gemm(b"C", b"N", &self.m, &unit, &l, number(one, 1), one.a, &l, vector, &l,
                          number(one, 0), image, &self.m)
            found.least = sqrt(self.square(one, image, self.m) / second)

        one.call.trsm(b"R", b"U", b"N", b"N", &p, &l, number(one, 1), factors, &l, one.x, &p)
        one.call.trsm(b"R", b"L", b"N", b"U", &p, &l, number(one, 1), factors, &l, one.x, &p)
        for i in range(l - 1, -1, -1):
            if pivots[i] - 1 != i:
                one.call.swap(&p, one.x + i * b_row, &unit, one.x + (pivots[i] - 1) * b_row, &unit)

    cdef void cholesky(self, SmallBatch *one, char *lower, tkgk_findings *found) noexcept nogil:
        cdef int info, unit = 1, m = self.m, l = self.l, p = self.p, side = self.side
        cdef bint is_wide = m < l
        cdef char *vector = lower + side * side * one.itemsize
        cdef char *y = vector + side * one.itemsize if is_wide else one.x
        cdef const char *how = b"C" if is_wide else b"N"
        one.call.herk(b"L", how, &side, &l if is_wide else &m, number(one, 1), one.a, &l,
                      number(one, 0), lower, &side)
        one.call.potrf(b"L", &side, lower, &side, &info)

        memcpy(vector, one.probe, side * one.itemsize)
        one.call.trsv(b"L", b"N", b"N", &side, lower, &side, vector, &unit)
        cdef double first = self.square(one, vector, side)
        one.call.trsv(b"L", b"C", b"N", &side, lower, &side, vector, &unit)
        found.least = 0 if info else sqrt(first / self.square(one, vector, side))
        found.least_factorised = found.least

        if is_wide:
            memcpy(y, one.b, m * p * one.itemsize)
        else:
            self.times_adjoint(one, one.b)
            found.normal_b_sq = self.square(one, one.x, l * p)
        one.call.trsm(b"R", b"L", b"C", b"N", &p, &side, number(one, 1), lower, &side, y, &p)
        one.call.trsm(b"R", b"L", b"N", b"N", &p, &side, number(one, 1), lower, &side, y, &p)
        if is_wide:
            self.times_adjoint(one, y)

    cdef void times_adjoint(self, SmallBatch *one, const char *y) noexcept nogil:
        """x = A^H y."""
        one.call.gemm(b"N", b"C", &self.p, &self.l, &self.m, number(one, 1), y, &self.p, one.a,
                      &self.l, number(one, 0), one.x, &self.p)

    cdef double square(self, SmallBatch *one, const char *entries, int64_t count) noexcept nogil:
        cdef double total = 0
        self.kernels.products(count * one.itemsize // self.real_size, entries, NULL, NULL, 0, NULL,
                              NULL, &total)
        return total


cdef const char *number(SmallBatch *batch, int value) noexcept nogil:
    """The address of -1, 0 or 1 in the batch's type."""
    return batch.numbers + (value + 1) * batch.itemsize


cdef void small_job(void *context, int64_t index, int worker) noexcept nogil:
    (<SmallSlices>context).solve_some(index, worker)
