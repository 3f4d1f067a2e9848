# Some columns of B through the factors of one slice: solved, refined and measured while in cache.

cdef int MOST_ROUNDS = 8  # of refinement: a Gram matrix that serves gains two digits in each
cdef double LEAST_ROUND_GAIN = 0.25  # a round must shrink a squared error by this to earn another
cdef double QR_CONDITION = 16  # up to this, the normal equations are about as accurate as QR
cdef double NOISE_FLOOR_EPS = 30  # a sum within this many eps of its terms is at rounding level
cdef double STABLE_EPS = 8  # a backward stable solve leaves a residual of about this many eps


# One matrix may take the columns of several frequencies, side by side. The gain of each frequency
# multiplies the matrix, and is divided out of x only when that is stored.
cdef struct Piece:
    const Factors *factors
    int width, count, columns  # all its columns, its frequencies, and the columns of each
    int b_rows  # B is zero in the others, which hold a penalty
    int64_t step  # the columns of one frequency in B and in x
    const char **b  # for each frequency
    char **x
    double *gains
    double norm, condition  # the Frobenius norm of the matrix, and its scaled condition number
    double eps, close_fit_sq, slack_sq
    bint is_fit
    char *solution  # these have `width` columns
    char *residual
    char *change
    char *dual
    char *spare
    char *workspace
    tkgk_sums sums


cdef void load_b(const Piece *s, char *target) noexcept nogil:
    cdef const NumberType *t = s.factors.type
    cdef int64_t k, row = s.width * t.itemsize
    for k in range(s.count):
        copy_rows(t, target + k * s.columns * t.itemsize, s.width, s.b[k], s.step, s.b_rows,
                  s.columns, NULL, 1)
    memset(target + s.b_rows * row, 0, (s.factors.m - s.b_rows) * row)


cdef double gained_square(const Piece *s, const char *x, int power) noexcept nogil:
    """Of a matrix like x, with each frequency times this power of its gain."""
    cdef const NumberType *t = s.factors.type
    cdef int64_t i, j, k, numbers = s.columns * t.parts
    cdef double total = 0, own
    if s.count == 1:
        return s.gains[0] ** (2 * power) * square_of(t, x, <int64_t>s.factors.l * s.width)
    for k in range(s.count):
        own = 0
        for i in range(s.factors.l):
            for j in range((i * s.count + k) * numbers, (i * s.count + k + 1) * numbers):
                own += real_at(t.is_single, x, j) ** 2
        total += own * s.gains[k] ** 2 if power > 0 else own / s.gains[k] ** 2
    return total


cdef double terms_of_product_sq(const Piece *s) noexcept nogil:
    """About the squared size of the terms of A x, with each column of A at its own size."""
    cdef const Factors *f = s.factors
    cdef int64_t j, row = s.width * f.type.itemsize
    cdef double total = 0, largest = 0
    if not f.is_graded:
        return s.norm ** 2 * square_of(f.type, s.solution, <int64_t>f.l * s.width)
    for j in range(f.l):
        total += f.column_sizes[j] ** 2 * square_of(f.type, s.solution + j * row, s.width)
        largest = fmax(largest, f.column_sizes[j])
    return total * (s.norm / largest) ** 2


cdef void find_residual(Piece *s) noexcept nogil:
    """B - A x."""
    cdef const Factors *f = s.factors
    cdef const NumberType *t = f.type
    load_b(s, s.residual)
    if f.row_scales == NULL:
        multiply(t, f.a, f.m, f.l, s.solution, s.width, t.minus_one, t.one, s.residual)
    else:
        memset(s.spare, 0, <int64_t>f.m * s.width * t.itemsize)
        multiply(t, f.a, f.m, f.l, s.solution, s.width, t.one, t.one, s.spare)
        copy_rows(t, s.spare, s.width, s.spare, s.width, f.m, s.width, f.row_scales, 1)
        add_multiple(t, <int64_t>f.m * s.width, -1, s.spare, s.residual)
    s.sums.residual_sq = square_of(t, s.residual, <int64_t>s.b_rows * s.width)


cdef void times_adjoint(Piece *s, char *y, int width) noexcept nogil:
    """The change gets A^H y, for the first `width` columns of y."""
    cdef const Factors *f = s.factors
    if f.row_scales != NULL or width < s.width:
        copy_rows(f.type, s.spare, width, y, s.width, f.m, width, f.row_scales, 1)
        y = s.spare
    multiply_by_adjoint(f.type, f.a, f.m, f.l, y, width, s.change)


cdef void find_gradient(Piece *s) noexcept nogil:
    """The change gets A^H r - damp^2 x."""
    cdef const Factors *f = s.factors
    times_adjoint(s, s.residual, s.width)
    if f.damp:
        add_multiple(f.type, <int64_t>f.l * s.width, -f.damp * f.damp, s.solution, s.change)
    s.sums.gradient_sq = gained_square(s, s.change, 1)


cdef bint takes_gradient_bound(Piece *s, double bound_sq) noexcept nogil:
    """A bound that is far within the tolerance stands for the gradient, and spares a product."""
    cdef double gain = 0
    cdef int k
    for k in range(s.count):
        gain = fmax(gain, s.gains[k])
    s.sums.gradient_sq = gain * gain * bound_sq
    return s.sums.gradient_sq <= s.slack_sq * s.sums.reference_sq


cdef void solve_normal_equations(Piece *s) noexcept nogil:
    """They square the condition number, which refinement on the gradient makes up for."""
    cdef const Factors *f = s.factors
    cdef const NumberType *t = f.type
    cdef int64_t size = <int64_t>f.l * s.width
    cdef double last_sq = INFINITY, rounding_sq = 0, step_sq, x_sq
    cdef int round
    times_adjoint(s, s.residual, s.width)
    s.sums.reference_sq = gained_square(s, s.change, 1)
    for round in range(MOST_ROUNDS):
        divide_rows(t, b"LCN", f.entries, f.side, f.height, s.change, s.width)
        step_sq = square_of(t, s.change, size)  # by which A x is about to move
        divide_rows(t, b"LNN", f.entries, f.side, f.height, s.change, s.width)
        x_sq = add_multiple(t, size, 1, s.change, s.solution)
        if round and step_sq <= rounding_sq:  # the last measures still hold
            return
        find_residual(s)
        rounding_sq = (NOISE_FLOOR_EPS * s.eps) ** 2 * (
            s.sums.b_sq + terms_of_product_sq(s) + f.damp ** 2 * x_sq)
        if s.condition <= QR_CONDITION and s.sums.residual_sq >= s.close_fit_sq * s.sums.b_sq:
            if not s.is_fit or takes_gradient_bound(s, (s.norm ** 2 + f.damp ** 2) * rounding_sq):
                return
        rounding_sq += (s.eps * s.condition) ** 2 * s.sums.residual_sq
        find_gradient(s)
        if not step_sq < LEAST_ROUND_GAIN * last_sq:
            return
        last_sq = step_sq


cdef double solve_dual_equations(Piece *s) noexcept nogil:
    """x = A^H y, where (A A^H + damp^2) y = B. Returns the square of what y misses that by."""
    cdef const Factors *f = s.factors
    cdef const NumberType *t = f.type
    cdef int64_t size = <int64_t>f.m * s.width
    cdef double last_sq = INFINITY, defect_sq = INFINITY, stable_sq = 0
    cdef char *defect = s.workspace
    memset(s.dual, 0, size * t.itemsize)
    memcpy(defect, s.residual, size * t.itemsize)
    for _round in range(MOST_ROUNDS):
        divide_rows(t, b"LCN", f.entries, f.side, f.height, defect, s.width)
        divide_rows(t, b"LNN", f.entries, f.side, f.height, defect, s.width)
        add_multiple(t, size, 1, defect, s.dual)
        times_adjoint(s, defect, s.width)
        add_multiple(t, <int64_t>f.l * s.width, 1, s.change, s.solution)
        if defect_sq <= (NOISE_FLOOR_EPS / STABLE_EPS) ** 2 * stable_sq:  # the measures still hold
            break
        find_residual(s)
        memcpy(defect, s.residual, size * t.itemsize)
        last_sq, defect_sq = defect_sq, add_multiple(t, size, -f.damp * f.damp, s.dual, defect)
        stable_sq = (STABLE_EPS * s.eps) ** 2 * (s.sums.b_sq + terms_of_product_sq(s))
        if not stable_sq < defect_sq < LEAST_ROUND_GAIN * last_sq:
            break
    return defect_sq + (STABLE_EPS * s.eps) ** 2 * s.sums.b_sq


cdef void solve_by_qr(Piece *s) noexcept nogil:
    """A tall slice is refined once, which takes out the rounding of sums over many rows."""
    cdef const Factors *f = s.factors
    cdef const NumberType *t = f.type
    cdef char *below = s.residual + <int64_t>f.m * s.width * t.itemsize
    for _round in range(1 if f.is_of_rows else 2):
        if f.height > f.m and not f.is_of_rows:
            copy_rows(t, below, s.width, s.solution, s.width, f.l, s.width, NULL, -f.damp)
        divide_by_qr(f, s.residual, s.width, s.workspace)
        add_multiple(t, <int64_t>f.l * s.width, 1, s.residual, s.solution)
        find_residual(s)


cdef void measure_gradient(Piece *s, double defect_sq) noexcept nogil:
    """The gradient is at most ||A|| times the defect, and one column bounds A^H B from below."""
    cdef const Factors *f = s.factors
    load_b(s, s.workspace)
    times_adjoint(s, s.workspace, 1)
    s.sums.reference_sq = s.gains[0] ** 2 * square_of(f.type, s.change, f.l)
    if takes_gradient_bound(s, s.norm ** 2 * defect_sq):
        return
    if s.width > 1:
        times_adjoint(s, s.workspace, s.width)
        s.sums.reference_sq = gained_square(s, s.change, 1)
    find_gradient(s)


cdef void solve_piece(Piece *s) noexcept nogil:
    cdef const Factors *f = s.factors
    cdef const NumberType *t = f.type
    cdef int64_t k, size = <int64_t>f.m * s.width
    load_b(s, s.residual)
    s.sums = tkgk_sums(square_of(t, s.residual, size), 0, 0, 0, 0)
    memset(s.solution, 0, <int64_t>f.l * s.width * t.itemsize)
    cdef double defect_sq
    if f.method == CHOLESKY and not f.is_of_rows:
        solve_normal_equations(s)
    else:
        if f.method == CHOLESKY:
            defect_sq = solve_dual_equations(s)
        elif f.method == QR:
            solve_by_qr(s)
            defect_sq = INFINITY if f.damp else square_of(t, s.residual, size)
        else:
            divide_by_lu(f, s.residual, s.width, s.solution)
            find_residual(s)
            defect_sq = square_of(t, s.residual, size)
        if s.is_fit:
            measure_gradient(s, defect_sq)
    s.sums.x_sq = gained_square(s, s.solution, -1)
    for k in range(s.count):
        copy_rows(t, s.x[k], s.step, s.solution + k * s.columns * t.itemsize, s.width, f.l,
                  s.columns, NULL, 1 / s.gains[k])
