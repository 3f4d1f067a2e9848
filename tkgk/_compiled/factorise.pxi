# LU, Cholesky and QR of one dense slice, and an estimate of its least singular value.
#
# Slices are row-major, so LAPACK sees F, the transpose of A, and solves X^T F = B^T. A large slice
# is factorised in panels of columns, which a team shares out. The panels do not depend on the
# number of workers, so neither do the bits.

# LU takes l rows of a tall slice, evenly spaced. QR_IN_LANES is the kernel tiny_solve.
cpdef enum Factorisation:
    LU, CHOLESKY, QR, QR_IN_LANES

cdef enum:
    REFLECTORS = 64  # in a block of the QR factorisation. A panel must be a multiple of this


cdef struct Factors:
    const NumberType *type
    Factorisation method
    int m, l, side
    int height  # of the matrix that is factorised, which has `side` columns
    bint is_of_rows  # Cholesky has the Gram matrix of A's rows, or QR has A^H
    bint is_graded  # the column sizes differ, and LU divides by them
    const double *row_scales  # NULL, or what each row of `a` is multiplied by
    const double *column_sizes
    const char *a
    const char *gram_of  # `a` with its rows scaled
    double damp
    char *entries  # the factors, by columns
    char *extra  # the pivots of LU, or the triangles of QR's reflectors
    int panel, done  # the columns in a panel, and the first of the one that was factorised last
    int64_t failures
    char *workspace  # for QR: `room` bytes for each worker
    int64_t room


cdef inline char *entry_at(const Factors *f, int64_t row, int64_t column) noexcept nogil:
    return f.entries + (column * f.height + row) * f.type.itemsize


cdef inline int64_t chosen_row(const Factors *f, int64_t i) noexcept nogil:
    return i * f.m // f.l


cdef inline double scale_of_row(const Factors *f, int64_t i) noexcept nogil:
    return 1 if f.row_scales == NULL else f.row_scales[i]


cdef void divide_by_column_sizes(const Factors *f, char *x, int64_t width) noexcept nogil:
    """For a matrix with a row for each column of A."""
    cdef int64_t j, size = width * f.type.itemsize
    for j in range(f.l if f.is_graded else 0):
        copy_rows(f.type, x + j * size, 0, x + j * size, 0, 1, width, NULL, 1 / f.column_sizes[j])


cdef void assemble_for_lu(Factors *f) noexcept nogil:
    cdef const NumberType *t = f.type
    cdef int64_t i, j, row
    cdef char *target
    for i in range(f.l):
        row, target = chosen_row(f, i), entry_at(f, 0, i)
        copy_rows(t, target, 0, f.a + row * f.l * t.itemsize, 0, 1, f.l, NULL, scale_of_row(f, row))
        for j in range(f.l * t.parts if f.is_graded else 0):
            set_real(t.is_single, target, j,
                     real_at(t.is_single, target, j) / f.column_sizes[j >> (t.parts - 1)])


cdef void assemble_for_qr(Factors *f) noexcept nogil:
    """The conjugate of [A; damp I], or of [A^H; damp I]."""
    cdef const NumberType *t = f.type
    cdef int64_t top = 0, i, j, at, length = max(f.m, f.l)
    cdef double scale
    if f.is_of_rows:
        copy_rows(t, f.entries, f.height, f.a, f.l, f.m, f.l, f.row_scales, 1)
    while top < f.m and not f.is_of_rows:  # a strip of rows stays in cache while it is transposed
        for j in range(f.l):
            for i in range(top, min(top + REFLECTORS, f.m)):
                scale, at = scale_of_row(f, i), (i * f.l + j) * t.parts
                set_real(t.is_single, entry_at(f, i, j), t.parts - 1,
                         -scale * real_at(t.is_single, f.a, at + t.parts - 1))
                set_real(t.is_single, entry_at(f, i, j), 0, scale * real_at(t.is_single, f.a, at))
        top += REFLECTORS
    for j in range(f.side if f.height > length else 0):
        memset(entry_at(f, length, j), 0, f.side * t.itemsize)
        set_real(t.is_single, entry_at(f, length + j, j), 0, f.damp)


cdef void gram_job(void *context, int64_t index, int worker) noexcept nogil:
    """A panel of the lower triangle of F F^H, or of F^H F."""
    cdef Factors *f = <Factors *>context
    cdef const NumberType *t = f.type
    cdef int start = index * f.panel, width = min(f.panel, f.side - start)
    cdef int below = f.side - start - width, depth = f.l if f.is_of_rows else f.m
    cdef int64_t step = t.itemsize * (f.l if f.is_of_rows else 1)
    cdef const char *how = b"NC"
    if f.is_of_rows:
        how = b"CN"
    t.call.herk(b"L", how, &width, &depth, t.one, f.gram_of + start * step, &f.l, t.zero,
                entry_at(f, start, start), &f.side)
    if below:
        t.call.gemm(how, how + 1, &below, &width, &depth, t.one, f.gram_of + (start + width) * step,
                    &f.l, f.gram_of + start * step, &f.l, t.zero, entry_at(f, start + width, start),
                    &f.side)


cdef void factor_panel(Factors *f, int start, int worker) noexcept nogil:
    cdef const NumberType *t = f.type
    cdef int i, info = 0, width = min(f.panel, f.side - start), rows = f.height - start
    cdef int below = rows - width, block = min(REFLECTORS, width), step = min(REFLECTORS, f.side)
    cdef char *corner = entry_at(f, start, start)
    cdef int *pivots = <int *>f.extra
    if f.method == LU:
        t.call.getrf(&rows, &width, corner, &f.height, pivots + start, &info)
        for i in range(start, start + width):
            pivots[i] += start
    elif f.method == CHOLESKY:
        t.call.potrf(b"L", &width, corner, &f.height, &info)
        if below:
            t.call.trsm(b"R", b"L", b"C", b"N", &below, &width, t.one, corner, &f.height,
                        entry_at(f, start + width, start), &f.height)
    else:
        t.call.geqrt(&rows, &width, &block, corner, &f.height,
                     f.extra + <int64_t>start * step * t.itemsize, &step,
                     f.workspace + worker * f.room, &info)
    f.failures += info != 0


cdef void panel_job(void *context, int64_t index, int worker) noexcept nogil:
    """Update a panel on the right of the one that is done. The next one is factorised at once."""
    cdef Factors *f = <Factors *>context
    cdef const NumberType *t = f.type
    cdef int info = 0, done = f.done, end = done + f.panel, start = end + index * f.panel
    cdef int width = min(f.panel, f.side - start), first = done + 1, block = REFLECTORS, rows
    if f.method == LU:
        rows = f.height - end
        t.call.laswp(&width, entry_at(f, 0, start), &f.height, &first, &end, f.extra, &UNIT_STEP)
        t.call.trsm(b"L", b"L", b"N", b"U", &f.panel, &width, t.one, entry_at(f, done, done),
                    &f.height, entry_at(f, done, start), &f.height)
        t.call.gemm(b"N", b"N", &rows, &width, &f.panel, t.minus_one, entry_at(f, end, done),
                    &f.height, entry_at(f, done, start), &f.height, t.one, entry_at(f, end, start),
                    &f.height)
    elif f.method == CHOLESKY:
        rows = f.height - start - width
        t.call.herk(b"L", b"N", &width, &f.panel, t.minus_one, entry_at(f, start, done), &f.height,
                    t.one, entry_at(f, start, start), &f.height)
        t.call.gemm(b"N", b"C", &rows, &width, &f.panel, t.minus_one,
                    entry_at(f, start + width, done), &f.height, entry_at(f, start, done),
                    &f.height, t.one, entry_at(f, start + width, start), &f.height)
    else:
        rows = f.height - done
        t.call.gemqrt(b"L", t.adjoint, &rows, &width, &f.panel, &block, entry_at(f, done, done),
                      &f.height, f.extra + <int64_t>done * block * t.itemsize, &block,
                      entry_at(f, done, start), &f.height, f.workspace + worker * f.room, &info)
    if index == 0:
        factor_panel(f, start, worker)


cdef void late_swaps_job(void *context, int64_t index, int worker) noexcept nogil:
    """A panel of L follows the swaps that came after it."""
    cdef Factors *f = <Factors *>context
    cdef int first = (index + 1) * f.panel + 1
    f.type.call.laswp(&f.panel, entry_at(f, 0, index * f.panel), &f.height, &first, &f.side,
                      f.extra, &UNIT_STEP)


cdef void form_gram(Factors *f, char *scaled, Team team, int workers) noexcept nogil:
    """`scaled` has room for A, if its rows have scales."""
    f.gram_of = f.a
    if f.row_scales != NULL:
        copy_rows(f.type, scaled, f.l, f.a, f.l, f.m, f.l, f.row_scales, 1)
        f.gram_of = scaled
    if f.panel >= f.side:
        gram_job(f, 0, 0)
    else:
        team.share(gram_job, f, (f.side - 1) // f.panel + 1, workers)


cdef void factorise(Factors *f, Team team, int workers) noexcept nogil:
    """For Cholesky, the entries must hold the Gram matrix. One panel leaves the team alone."""
    cdef int k, later = (f.side - 1) // f.panel
    cdef bint is_single = f.type.is_single
    if f.method == LU:
        assemble_for_lu(f)
    elif f.method == QR:
        assemble_for_qr(f)
    for k in range(f.side if f.method == CHOLESKY else 0):
        set_real(is_single, entry_at(f, k, k), 0,
                 real_at(is_single, entry_at(f, k, k), 0) + f.damp * f.damp)
    f.failures = 0
    factor_panel(f, 0, 0)
    for k in range(later):
        f.done = k * f.panel
        team.share(panel_job, f, later - k, workers)
    if f.method == LU and later:
        team.share(late_swaps_job, f, later, workers)


cdef void estimate_norms(const Factors *f, double damp, tkgk_estimate *found) noexcept nogil:
    """The first two fields, before `factorise`. A Gram matrix has the squares on its diagonal."""
    cdef double *squares = <double *>f.workspace
    cdef tkgk_slice matrix = tkgk_slice(
        f.a, NULL, NULL, NULL, f.m, f.l, f.type.parts == 2, False, False, 1, False)
    cdef int j
    found[0] = tkgk_estimate(0, 0, 0, 0, 0)
    if f.method != CHOLESKY and f.row_scales == NULL and not f.is_graded:
        found.norm_sq = square_of(f.type, f.a, <int64_t>f.m * f.l)
        found.scaled_norm_sq = found.norm_sq / (f.column_sizes[0] + damp) ** 2
        return
    if f.method != CHOLESKY:
        f.type.kernels.column_squares(&matrix, f.row_scales, squares)
    for j in range(f.side if f.method == CHOLESKY else f.l):
        if f.method == CHOLESKY:
            squares[j] = real_at(f.type.is_single, entry_at(f, j, j), 0)
        found.norm_sq += squares[j]
        found.scaled_norm_sq += squares[j] / (f.column_sizes[j] + damp) ** 2


cdef void divide_probe(const Factors *f, bint is_second, char *v) noexcept nogil:
    """The two halves of a division by the Gram matrix."""
    cdef const NumberType *t = f.type
    cdef int backward = -1
    cdef const char *how = b"NC"
    if f.method == LU and not is_second:  # getrs would first copy both triangles
        divide_by_column_sizes(f, v, 1)
        t.call.laswp(&UNIT_STEP, v, &f.side, &UNIT_STEP, &f.side, f.extra, &UNIT_STEP)
        t.call.trsv(b"L", b"N", b"U", &f.side, f.entries, &f.height, v, &UNIT_STEP)
        t.call.trsv(b"U", b"N", b"N", &f.side, f.entries, &f.height, v, &UNIT_STEP)
    elif f.method == LU:
        t.call.trsv(b"U", b"C", b"N", &f.side, f.entries, &f.height, v, &UNIT_STEP)
        t.call.trsv(b"L", b"C", b"U", &f.side, f.entries, &f.height, v, &UNIT_STEP)
        t.call.laswp(&UNIT_STEP, v, &f.side, &UNIT_STEP, &f.side, f.extra, &backward)
        divide_by_column_sizes(f, v, 1)
    elif f.method == CHOLESKY:
        t.call.trsv(b"L", how + is_second, b"N", &f.side, f.entries, &f.height, v, &UNIT_STEP)
    else:
        t.call.trsv(b"U", how + 1 - is_second, b"N", &f.side, f.entries, &f.height, v, &UNIT_STEP)


cdef void estimate_least(const Factors *f, const double *probe, double damp, char *v,
                         tkgk_estimate *found) noexcept nogil:
    """The last three fields, for column sizes that are raised by `damp`. v has room for m + l."""
    cdef const NumberType *t = f.type
    cdef int64_t k
    cdef char *image = v + f.l * t.itemsize
    memset(v, 0, f.side * t.itemsize)
    for k in range(f.side):
        set_real(t.is_single, v, k * t.parts, probe[k] * (f.column_sizes[k] + damp))
    divide_probe(f, False, v)
    found.spread = square_of(t, v, f.side)
    copy_rows(t, v, 0, v, 0, 1, f.side, NULL, 1 / found.spread)  # which keeps the squares in range
    divide_probe(f, True, v)
    cdef double image_sq = 1 / found.spread, scaled_sq = 0, plain_sq = 0, square
    for k in range(f.side * t.parts):
        square = real_at(t.is_single, v, k) ** 2
        plain_sq += square
        scaled_sq += square * (f.column_sizes[k >> (t.parts - 1)] + damp) ** 2
    found.scaled_least_sq = 0 if f.failures else image_sq / scaled_sq
    if f.method == LU and f.m > f.l:  # the rows that it has left out stretch v too
        conjugate(t, v, f.l)
        memset(image, 0, f.m * t.itemsize)
        multiply(t, f.a, f.m, f.l, v, 1, t.one, t.one, image)
        copy_rows(t, image, 1, image, 1, f.m, 1, f.row_scales, 1)
        image_sq = square_of(t, image, f.m)
    found.least_sq = image_sq / plain_sq


cdef void divide_by_lu(const Factors *f, const char *b, int width, char *x) noexcept nogil:
    """The x that solves the chosen rows."""
    cdef const NumberType *t = f.type
    cdef const int *pivots = <const int *>f.extra
    cdef int64_t i, size = width * t.itemsize
    for i in range(f.l):
        memcpy(x + i * size, b + chosen_row(f, i) * size, size)
    divide_rows(t, b"UNN", f.entries, f.side, f.height, x, width)
    divide_rows(t, b"LNU", f.entries, f.side, f.height, x, width)
    for i in range(f.l - 1, -1, -1):
        if pivots[i] - 1 != i:
            t.call.swap(&width, x + i * size, &UNIT_STEP, x + (pivots[i] - 1) * size, &UNIT_STEP)
    divide_by_column_sizes(f, x, width)


cdef void divide_by_qr(const Factors *f, char *b, int width, char *workspace) noexcept nogil:
    """b has `height` rows, of which a wide A reads the first m. The first l get the minimiser."""
    cdef const NumberType *t = f.type
    cdef int info = 0, block = min(REFLECTORS, f.side)
    cdef const char *how = b"N"
    if f.is_of_rows:
        how = t.adjoint
        divide_rows(t, b"UNN", f.entries, f.side, f.height, b, width)
        memset(b + <int64_t>f.side * width * t.itemsize, 0,
               <int64_t>(f.height - f.side) * width * t.itemsize)
    t.call.gemqrt(b"R", how, &width, &f.height, &f.side, &block, f.entries, &f.height, f.extra,
                  &block, b, &width, workspace, &info)
    if not f.is_of_rows:
        divide_rows(t, b"UCN", f.entries, f.side, f.height, b, width)
