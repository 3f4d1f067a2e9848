# The dense driver: each slice is solved while its factors are in cache.
#
# What is shared out, and the order in which sums are added, never depend on the number of workers.


@cython.final
cdef class DenseSolve:
    """One solve with some DenseFactors, and its scratch."""

    cdef DenseFactors owner
    cdef Team team
    cdef int workers
    cdef const char *b[2]
    cdef char *x[2]
    cdef Piece piece  # what all pieces have in common
    cdef int64_t p, columns, group  # the columns of B and of a piece, and the slices in a job
    cdef int64_t slice_room, piece_room, dense_bytes, copy_bytes, row_bytes
    cdef char *slice_scratch
    cdef char *piece_scratch
    cdef char *gram  # of a matrix that serves several dampings
    cdef Findings *findings  # for each job
    cdef Findings total
    cdef Factors common  # the slices that the team is working on, from `first` to `end`
    cdef int64_t first, end
    cdef list owned

    def __cinit__(self, DenseFactors owner, Team team, int workers, list b, list x,
                  int64_t columns, double close_fit, slack):
        cdef const Factors *f = &owner.shape
        cdef const Stack *stack
        cdef int k
        self.owner, self.team, self.owned, self.total = owner, team, [], no_findings()
        _, self.piece.b_rows, self.p = b[0].shape
        for k in range(len(b)):
            stack = &owner.stacks[k]
            size = stack.count * self.p * stack.b_itemsize
            self.b[k] = address(b[k], size * self.piece.b_rows)
            self.x[k] = address(x[k], size * f.l, True)
        self.piece.eps = FLT_EPSILON if owner.stacks[0].type.is_single else DBL_EPSILON
        self.piece.close_fit_sq, self.piece.is_fit = close_fit * close_fit, slack is not None
        self.piece.slack_sq = (slack or 0) ** 2

        self.columns = (self.p - 1) // ((self.p - 1) // columns + 1) + 1  # pieces of equal width
        if owner.is_together:
            self.group = min(max(1, columns // self.p), owner.count) if owner.is_one_for_all else 1
            jobs = self.pieces_in(owner.count if owner.is_one_for_all else 1)
            workers = min(workers, max(jobs, (f.side - 1) // f.panel + 1))
        else:
            self.group = max(1, JOB_NUMBERS // (f.m * (f.l + self.p)))
            if f.method == QR_IN_LANES:
                self.group = (self.group // TKGK_MOST_LANES + 1) * TKGK_MOST_LANES
            jobs = (owner.count - 1) // self.group + 1
            workers = min(workers, jobs)
        self.workers = team.hire(workers)
        self.findings = <Findings *>allocate(self.owned, jobs * sizeof(Findings))
        self.allocate_scratch()

    cdef int allocate_scratch(self) except -1:
        cdef const Factors *f = &self.owner.shape
        cdef int64_t itemsize = self.owner.itemsize, m = f.m, l = f.l
        cdef int64_t matrix = aligned(m * l * itemsize)
        cdef int64_t lanes = self.owner.stacks[0].type.kernels.width
        self.dense_bytes = 0 if self.owner.pattern.indptr == NULL else matrix
        if f.method == QR_IN_LANES:
            self.slice_room = lanes * self.dense_bytes
            pairs = m * (l + self.p) + (f.height + f.side + 2) * (f.side + 1) + l
            self.piece_room = aligned(pairs * 2 * lanes * self.owner.real_size)
        else:
            self.copy_bytes = matrix if f.method == CHOLESKY and f.row_scales != NULL else 0
            self.slice_room = self.dense_bytes + self.copy_bytes + (
                self.owner.stacks[0].factor_bytes if self.owner.kept == NULL else 0)
            self.row_bytes = self.columns * self.owner.stacks[0].b_itemsize * (
                self.group if self.owner.is_together else 1)
            self.piece_room = max(
                self.lay_out_piece(&self.piece, NULL), aligned(16 * (m + l)),
                REFLECTORS * f.panel * itemsize if f.method == QR else 0)
        self.slice_scratch = allocate(
            self.owned, self.slice_room * (1 if self.owner.is_together else self.workers))
        self.piece_scratch = allocate(self.owned, self.piece_room * self.workers)
        if f.method == CHOLESKY and self.owner.gains != NULL and not self.owner.is_one_for_all:
            self.gram = allocate(self.owned, self.owner.stacks[0].extra_at)
        return 0

    cdef int64_t lay_out_piece(self, Piece *s, char *room) noexcept nogil:
        """Point the arrays of a piece into `room`, if there is any. Returns the bytes they take."""
        cdef const Factors *f = &self.owner.shape
        cdef bint is_dual = f.method == CHOLESKY and f.is_of_rows
        cdef int64_t k, size = 0, row = self.row_bytes, lists = sizeof(double) * self.group
        cdef int64_t[9] sizes = [
            lists, lists, lists, row * f.l, row * f.l, row * max(f.m, f.height),
            row * f.m * is_dual, f.m * (self.owner.itemsize if f.row_scales == NULL else row),
            0 if f.method == CHOLESKY and not is_dual else row * f.m]
        cdef char **arrays[9]
        arrays[:] = [
            <char **>&s.b, <char **>&s.x, <char **>&s.gains, &s.solution, &s.change, &s.residual,
            &s.dual, &s.spare, &s.workspace]
        for k in range(9):
            arrays[k][0] = NULL if room == NULL else room + size
            size += aligned(sizes[k])
        return size

    cdef inline int64_t chunks(self) noexcept nogil:
        return (self.p - 1) // self.columns + 1

    cdef inline int64_t pieces_in(self, int64_t slices) noexcept nogil:
        return ((slices - 1) // self.group + 1) * self.chunks()

    cdef void run(self) noexcept nogil:
        cdef int64_t at
        cdef Factors f
        if self.gram != NULL and not self.owner.is_factorised:
            self.describe(&f, 0, 0)
            f.entries = self.gram
            form_gram(&f, self.slice_scratch + self.dense_bytes, self.team, self.workers)
        if not self.owner.is_together:
            self.share(slices_job, (self.owner.count - 1) // self.group + 1)
        elif self.owner.is_one_for_all:
            self.prepare(&self.common, 0, 0)
            self.solve_together(0, self.owner.complex_count)
            self.solve_together(self.owner.complex_count, self.owner.count)
        else:
            for at in range(self.owner.count):
                if not self.team.stopping(0):
                    self.prepare(&self.common, at, 0)
                    self.solve_together(at, at + 1)

    cdef void share(self, Job job, int64_t count) noexcept nogil:
        cdef int64_t k
        for k in range(count):
            self.findings[k] = no_findings()
        self.team.share(job, <void *>self, count, min(self.workers, count))
        for k in range(count):
            add_findings(&self.total, &self.findings[k])

    cdef void solve_together(self, int64_t first, int64_t end) noexcept nogil:
        cdef int64_t at
        if first == end or self.team.stopping(0):
            return
        for at in range(first, end):
            self.judge(at, estimate_of(&self.common), &self.total)
        self.first, self.end = first, end
        self.share(piece_job, self.pieces_in(end - first))

    cdef void solve_apart(self, int64_t job, int worker) noexcept nogil:
        cdef int64_t at = job * self.group, end = min(at + self.group, self.owner.count), chunk
        cdef Factors f
        while at < end and self.owner.shape.method == QR_IN_LANES:
            at += self.solve_in_lanes(at, end, worker, &self.findings[job])
        while at < end:
            self.prepare(&f, at, worker)
            self.judge(at, estimate_of(&f), &self.findings[job])
            for chunk in range(self.chunks()):
                self.solve_columns(&f, at, at + 1, chunk, worker, &self.findings[job])
            at += 1

    cdef const char *dense_matrix(self, int64_t at, char *room) noexcept nogil:
        """A sparse one is written out in `room`."""
        cdef const Stack *stack = self.owner.stack_of(at)
        cdef const tkgk_slice *pattern = &self.owner.pattern
        cdef const char *entries = stack.a + (self.owner.which[at] - stack.first) * stack.step
        cdef int64_t i, k, size = stack.type.itemsize
        if pattern.indptr == NULL:
            return entries
        memset(room, 0, pattern.m * pattern.l * size)
        for i in range(pattern.m):
            for k in range(pattern.indptr[i], pattern.indptr[i + 1]):
                memcpy(room + (i * pattern.l + pattern.indices[k]) * size, entries + k * size, size)
        return room

    cdef inline const char *b_of(self, int64_t at) noexcept nogil:
        cdef const Stack *stack = self.owner.stack_of(at)
        cdef int64_t size = self.piece.b_rows * self.p * stack.b_itemsize
        return self.b[at >= self.owner.complex_count] + (self.owner.which[at] - stack.first) * size

    cdef inline char *x_of(self, int64_t at) noexcept nogil:
        cdef const Stack *stack = self.owner.stack_of(at)
        cdef int64_t size = self.owner.shape.l * self.p * stack.b_itemsize
        return self.x[at >= self.owner.complex_count] + (self.owner.which[at] - stack.first) * size

    cdef void describe(self, Factors *f, int64_t at, int worker) noexcept nogil:
        cdef char *room = self.slice_scratch + worker * self.slice_room
        cdef char *header = room + self.dense_bytes + self.copy_bytes
        if self.owner.kept != NULL:
            header = self.owner.kept + self.owner.kept_before(at)
        f[0] = self.owner.shape
        f.type, f.a = &self.owner.stack_of(at).type, self.dense_matrix(at, room)
        f.damp = self.owner.damp_of(at) / self.owner.gain_of(at) if self.owner.damp else 0
        f.entries, f.extra = header + HEADER_BYTES, header + self.owner.stack_of(at).extra_at
        f.workspace, f.room = self.piece_scratch + worker * self.piece_room, self.piece_room

    cdef void prepare(self, Factors *f, int64_t at, int worker) noexcept nogil:
        """Factorise a slice and estimate its condition, unless that is done or it is empty."""
        self.describe(f, at, worker)
        if self.owner.is_factorised:
            return
        cdef tkgk_estimate *found = estimate_of(f)
        cdef double damp = self.owner.damp_of(at)
        if self.gram != NULL:
            memcpy(f.entries, self.gram, <int64_t>f.side * f.side * f.type.itemsize)
        elif f.method == CHOLESKY:
            form_gram(f, self.slice_scratch + worker * self.slice_room + self.dense_bytes,
                      self.team, self.workers)
        estimate_norms(f, damp, found)
        if (self.owner.gain_of(at) ** 2 * found.norm_sq <= self.owner.empty_norm ** 2
                and not self.owner.is_one_for_all):
            return
        factorise(f, self.team, self.workers)
        if not self.team.stopping(worker):  # or the factors may be unfinished
            estimate_least(f, self.owner.probe, damp, f.workspace, found)

    cdef SliceState judge(self, int64_t at, const tkgk_estimate *found,
                          Findings *findings) noexcept nogil:
        """An empty slice is solved here."""
        cdef SliceState state = self.owner.judge(at, found, findings)
        cdef const Stack *stack = self.owner.stack_of(at)
        cdef int64_t row = self.p * stack.b_itemsize
        cdef double b_sq
        if state == EMPTY:
            memset(self.x_of(at), 0, self.owner.shape.l * row)
            b_sq = square_of(
                &stack.type, self.b_of(at), self.piece.b_rows * row // stack.type.itemsize)
            findings.sums.b_sq += stack.weight * b_sq
            findings.sums.residual_sq += stack.weight * b_sq
        return state

    cdef void solve_columns(self, const Factors *f, int64_t first, int64_t end, int64_t chunk,
                            int worker, Findings *findings) noexcept nogil:
        """A chunk of the columns of those slices from `first` to `end` that are served."""
        cdef const Stack *stack = self.owner.stack_of(first)
        cdef int64_t at, left = chunk * self.columns
        cdef int64_t parts = stack.b_itemsize // f.type.itemsize  # a real matrix sees two columns
        cdef Piece s = self.piece
        self.lay_out_piece(&s, self.piece_scratch + worker * self.piece_room)
        s.factors, s.count, s.norm = f, 0, sqrt(estimate_of(f).norm_sq)
        s.condition = 1
        for at in range(first, end):
            if self.owner.state[at] == SERVED:
                s.b[s.count] = self.b_of(at) + left * stack.b_itemsize
                s.x[s.count] = self.x_of(at) + left * stack.b_itemsize
                s.gains[s.count] = self.owner.gain_of(at)
                s.condition = fmax(s.condition, self.owner.condition_of(
                    estimate_of(f), s.gains[s.count], self.owner.damp_of(at)))
                s.count += 1
        s.step, s.columns = self.p * parts, min(self.columns, self.p - left) * parts
        s.width = s.count * s.columns
        if s.count:
            solve_piece(&s)
            add_sums(&findings.sums, &s.sums, stack.weight)

    cdef int solve_in_lanes(self, int64_t first, int64_t end, int worker,
                            Findings *findings) noexcept nogil:
        """As many slices of one stack as a vector holds. Returns how many those are."""
        cdef const Factors *f = &self.owner.shape
        cdef const Stack *stack = self.owner.stack_of(first)
        cdef char *room = self.slice_scratch + worker * self.slice_room
        cdef tkgk_estimate found[TKGK_MOST_LANES]
        cdef tkgk_sums sums[TKGK_MOST_LANES]
        cdef tkgk_tiny tiny
        cdef int64_t k, at
        if first < self.owner.complex_count:
            end = min(end, self.owner.complex_count)
        cdef int count = min(end - first, stack.type.kernels.width)
        for k in range(stack.type.kernels.width):
            at = first + min(k, count - 1)  # spare lanes repeat the last slice
            tiny.a[k] = self.dense_matrix(at, room + k * self.dense_bytes)
            tiny.b[k], tiny.x[k] = self.b_of(at), self.x_of(at)
            tiny.damps[k] = self.owner.damp_of(at)
        tiny.row_scales, tiny.column_sizes = f.row_scales, f.column_sizes
        tiny.probe = self.owner.probe
        tiny.m, tiny.b_rows, tiny.l, tiny.p = f.m, self.piece.b_rows, f.l, self.p
        tiny.parts, tiny.close_fit_sq = stack.type.parts, self.piece.close_fit_sq
        tiny.is_damped, tiny.is_fit = self.owner.damp != 0, self.piece.is_fit
        stack.type.kernels.tiny_solve(
            &tiny, self.piece_scratch + worker * self.piece_room, found, sums)
        for k in range(count):
            if self.judge(first + k, &found[k], findings) == SERVED:
                add_sums(&findings.sums, &sums[k], stack.weight)
        return count


cdef inline tkgk_estimate *estimate_of(const Factors *f) noexcept nogil:
    return <tkgk_estimate *>(f.entries - HEADER_BYTES)


cdef void slices_job(void *context, int64_t index, int worker) noexcept nogil:
    (<DenseSolve>context).solve_apart(index, worker)


cdef void piece_job(void *context, int64_t index, int worker) noexcept nogil:
    solve_shared_piece(<DenseSolve>context, index, worker)


cdef inline void solve_shared_piece(DenseSolve solve, int64_t index, int worker) noexcept nogil:
    cdef int64_t first = solve.first + index // solve.chunks() * solve.group
    solve.solve_columns(&solve.common, first, min(first + solve.group, solve.end),
                        index % solve.chunks(), worker, &solve.findings[index])
