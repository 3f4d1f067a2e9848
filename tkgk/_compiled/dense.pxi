# One factorisation for many dense slices, and the rule for which of them it serves.
#
# Slices are numbered through at most two stacks, of complex and of real numbers.

cdef enum SliceState:
    UNSERVED, SERVED, EMPTY  # x is zero at an empty slice, which holds only rounding

cdef enum:
    HEADER_BYTES = 64  # before the factors of a slice, for its tkgk_estimate
    JOB_NUMBERS = 1 << 14  # of A and B, in the slices that make one job


cdef struct Stack:
    NumberType type  # of the matrices
    const char *a
    int64_t step  # the bytes from one matrix to the next, or 0 if one serves all
    int64_t first, count
    int64_t b_itemsize
    int64_t factor_bytes, extra_at  # of each slice: in all, and before its pivots or reflectors
    double weight  # how many of the tensor's slices each stands for


cdef struct Findings:
    tkgk_sums sums
    double least_sq, scaled_least_sq, spread, served


cdef inline int64_t aligned(int64_t size) noexcept nogil:
    return (size + 63) // 64 * 64


cdef void add_sums(tkgk_sums *total, const tkgk_sums *more, double weight) noexcept nogil:
    cdef size_t k
    for k in range(sizeof(tkgk_sums) // sizeof(double)):
        (<double *>total)[k] += weight * (<const double *>more)[k]


cdef void add_findings(Findings *total, const Findings *more) noexcept nogil:
    add_sums(&total.sums, &more.sums, 1)
    total.least_sq = fmin(total.least_sq, more.least_sq)
    total.scaled_least_sq = fmin(total.scaled_least_sq, more.scaled_least_sq)
    total.spread += more.spread
    total.served += more.served


cdef Findings no_findings() noexcept nogil:
    return Findings(tkgk_sums(0, 0, 0, 0, 0), INFINITY, INFINITY, 0, 0)


@cython.final
cdef class DenseFactors:
    """One factorisation for the slices numbered in `which`. The first solve makes it.

    A stack is (routines, entries, count, itemsize of B, weight). `scales` is a SliceScales, and
    `limits` is (the norm up to which a slice is empty, the least scaled singular value that is
    served, the largest condition number). With a `panel`, the team works on one slice at a time.
    If it `keeps` its factors, any thread may solve with them once the first solve has returned.
    """

    cdef readonly object store
    cdef object states
    cdef Stack stacks[2]
    cdef Factors shape  # what all slices have in common
    cdef tkgk_slice pattern
    cdef const int64_t *which
    cdef unsigned char *state
    cdef const double *gains
    cdef const double *damps
    cdef const double *probe
    cdef char *kept
    cdef int64_t count, complex_count, itemsize, real_size
    cdef double damp, largest, smallest_column, largest_column
    cdef double empty_norm, least_served, most_condition
    cdef bint is_together, is_one_for_all, is_factorised
    cdef tuple owned

    def __init__(self, Kernels kernels, Factorisation method, list stacks, scales, which, probe,
                 tuple limits, int panel, bint keeps):
        cdef Factors *f = &self.shape
        cdef Stack *stack
        cdef int64_t k, slots = 0
        which = int64s(which)
        self.owned = stacks, scales, which, probe
        (f.m, f.l), self.real_size = scales.shape, kernels.itemsize
        for k in range(len(stacks)):
            routines, entries, count, b_itemsize, weight = stacks[k]
            stack = &self.stacks[k]
            describe_type(&stack.type, kernels, entries.itemsize, routines)
            stack.step = kernels.describe(
                &self.pattern, entries, scales.indptr, scales.indices, f.m, f.l)
            if len(entries) != count:
                stack.step = 0
            stack.a, stack.first, stack.count = <const char *>self.pattern.values, slots, count
            stack.b_itemsize, stack.weight = b_itemsize, weight
            slots, self.itemsize = slots + count, max(self.itemsize, stack.type.itemsize)
        self.count, self.which = len(which), <const int64_t *>address(which, 8 * len(which))
        for k in range(self.count):
            self.complex_count += self.which[k] < self.stacks[0].count
        self.empty_norm, self.least_served, self.most_condition = limits
        self.take_scales(scales, slots)
        if method == QR_IN_LANES and self.gains != NULL:
            raise ValueError("the slices in lanes cannot have gains")
        self.probe = <const double *>address(probe, 8 * min(f.m, f.l))
        self.lay_out(method, panel, scales.is_one_for_all and method != QR_IN_LANES)

        self.states = np.zeros(self.count, np.uint8)
        self.state = <unsigned char *>address(self.states, self.count, True)
        if keeps and method != QR_IN_LANES:
            count = 1 if self.is_one_for_all else self.count
            self.store = np.empty(self.kept_before(count) + 64, np.uint8)
            self.kept = <char *>aligned(<int64_t>address(self.store, 0))

    cdef int take_scales(self, scales, int64_t slots) except -1:
        cdef Factors *f = &self.shape
        cdef int j
        f.row_scales = <const double *>address(scales.rows, 8 * f.m)
        f.column_sizes = <const double *>address(scales.columns, 8 * f.l)
        self.gains = <const double *>address(scales.gains, 8 * slots)
        self.damps = <const double *>address(scales.damps, 8 * slots)
        self.damp, self.largest, self.smallest_column = scales.damp, scales.largest, INFINITY
        for j in range(f.l):
            self.smallest_column = fmin(self.smallest_column, f.column_sizes[j])
            self.largest_column = fmax(self.largest_column, f.column_sizes[j])
        f.is_graded = self.smallest_column < self.largest_column
        return 0

    cdef void lay_out(self, Factorisation method, int panel, bint is_one_for_all) noexcept:
        cdef Factors *f = &self.shape
        cdef int64_t k, itemsize, extra
        f.method, f.side, f.panel = method, min(f.m, f.l), panel or min(f.m, f.l)
        f.is_of_rows = f.m < f.l or (method == CHOLESKY and f.m == f.l and not f.is_graded)
        f.height = f.side
        if method == QR or method == QR_IN_LANES:
            f.height = max(f.m, f.l) + (f.side if self.damp else 0)
        self.is_one_for_all, self.is_together = is_one_for_all, is_one_for_all or panel > 0
        for k in range(2):
            itemsize = self.stacks[k].type.itemsize
            extra = min(REFLECTORS, f.side) * itemsize if method == QR else <int64_t>sizeof(int)
            self.stacks[k].extra_at = HEADER_BYTES + aligned(itemsize * f.height * f.side)
            self.stacks[k].factor_bytes = self.stacks[k].extra_at + aligned(f.side * extra)

    cdef inline int64_t kept_before(self, int64_t at) noexcept nogil:
        cdef int64_t first = min(at, self.complex_count)
        return first * self.stacks[0].factor_bytes + (at - first) * self.stacks[1].factor_bytes

    def solve(self, Team team, int workers, list b, list x, int columns, double close_fit,
              slack):
        """Write x where a slice is served or empty, `columns` at a time.

        Returns the Findings, and the numbers of the slices that are unserved, and that are empty.
        A fit is refined if its residual is below `close_fit` times B. A gradient that is known to
        be below `slack` times A^H B is not computed; with None, no gradient is.
        """
        solve = DenseSolve(self, team, workers, b, x, columns, close_fit, slack)
        with nogil:
            solve.run()
        team.check()
        self.is_factorised = self.kept != NULL
        cdef Findings *found = &solve.total
        cdef tkgk_sums *sums = &found.sums
        return (
            (sums.b_sq, sums.residual_sq, sums.reference_sq, sums.gradient_sq, sums.x_sq),
            (sqrt(found.least_sq), sqrt(found.scaled_least_sq), found.spread, found.served),
            self.numbers_of(UNSERVED), self.numbers_of(EMPTY),
        )

    cdef numbers_of(self, SliceState state):
        cdef int64_t k
        numbers = [self.which[k] for k in range(self.count) if self.state[k] == state]
        return np.array(numbers, np.int64)

    cdef inline const Stack *stack_of(self, int64_t at) noexcept nogil:
        return &self.stacks[at >= self.complex_count]

    cdef inline double gain_of(self, int64_t at) noexcept nogil:
        return 1 if self.gains == NULL else self.gains[self.which[at]]

    cdef inline double damp_of(self, int64_t at) noexcept nogil:
        return self.damp if self.damps == NULL else self.damps[self.which[at]]

    cdef double condition_of(self, const tkgk_estimate *found, double gain,
                             double damp) noexcept nogil:
        """With the columns scaled. No slice is larger than the largest of all."""
        cdef double most = self.largest * self.largest_column / (self.largest_column + damp)
        cdef double size_sq = fmin(gain * gain * found.scaled_norm_sq, most * most)
        size_sq += (damp / (self.smallest_column + damp)) ** 2
        return sqrt(size_sq / (gain * gain * found.scaled_least_sq))

    cdef SliceState judge(self, int64_t at, const tkgk_estimate *found,
                          Findings *findings) noexcept nogil:
        cdef double gain = self.gain_of(at), weight = self.stack_of(at).weight
        cdef double scaled_least_sq = gain * gain * found.scaled_least_sq
        cdef SliceState state = UNSERVED
        if gain * gain * found.norm_sq <= self.empty_norm ** 2:
            state = EMPTY
        elif (scaled_least_sq > self.least_served ** 2
              and self.condition_of(found, gain, self.damp_of(at)) <= self.most_condition):
            state = SERVED
            findings.least_sq = fmin(findings.least_sq, gain * gain * found.least_sq)
            findings.scaled_least_sq = fmin(findings.scaled_least_sq, scaled_least_sq)
            findings.spread += weight * fmax(found.spread / (gain * gain), 1 / scaled_least_sq)
            findings.served += weight
        self.state[at] = state
        return state
