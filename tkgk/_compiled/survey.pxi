# The sizes of the slices: of their rows and columns, and the largest singular value.

cdef int64_t SURVEYED_IN_A_JOB = 1 << 18  # numbers, which repay a thread
cdef int64_t POWER_ROWS = 512  # at a time, so that their table stays in cache


cdef struct Survey:
    const tkgk_kernels *kernels
    tkgk_slice first  # of a stack
    int64_t count, size, step  # its matrices, the bytes of each, and those in a job
    const double *row_scales
    double *columns  # for each job: the largest square of each, then room for those of one matrix
    double *norms_sq  # for each job: of its strongest matrix
    int64_t *strongest


cdef void survey_job(void *context, int64_t job, int worker) noexcept nogil:
    cdef const Survey *s = <const Survey *>context
    cdef tkgk_slice matrix = s.first
    cdef double *largest = s.columns + 3 * matrix.l * job
    cdef double *squares = largest + matrix.l
    cdef double total
    cdef int64_t j, k
    memset(largest, 0, matrix.l * sizeof(double))
    s.norms_sq[job] = -1
    for k in range(job * s.step, min((job + 1) * s.step, s.count)):
        matrix.values = <const char *>s.first.values + k * s.size
        s.kernels.column_squares(&matrix, s.row_scales, squares)
        total = 0
        for j in range(matrix.l):
            total += squares[j]
            largest[j] = max(largest[j], squares[j])
        if total > s.norms_sq[job]:
            s.norms_sq[job], s.strongest[job] = total, k


def survey(Kernels kernels, Team team, stacks, indptr, indices, int64_t m, int64_t l, row_scales,
           double gain):
    """For the stored matrices, times `gain` and with their rows times any scales.

    Returns the largest norm that each column has in any of them, the least and the largest of
    those, and the Frobenius norm and the entries of the strongest matrix.
    """
    cdef Survey s
    cdef int64_t j, job, jobs
    cdef int workers
    cdef double most = -1, narrowest = INFINITY, widest = 0
    sizes, strongest, owned = np.zeros(l), None, []
    cdef double *columns = <double *>address(sizes, 8 * l, True)
    s.kernels, s.row_scales = kernels.table, <const double *>address(row_scales, 8 * m)
    for _, entries in stacks:
        s.count, s.size = len(entries), kernels.describe(&s.first, entries, indptr, indices, m, l)
        s.step = max(1, SURVEYED_IN_A_JOB * kernels.itemsize // max(1, s.size))
        jobs = (s.count - 1) // s.step + 1
        s.norms_sq = <double *>allocate(owned, 8 * jobs * (3 * l + 2))
        s.strongest, s.columns = <int64_t *>(s.norms_sq + jobs), s.norms_sq + 2 * jobs
        workers = team.hire(jobs)
        with nogil:
            team.share(survey_job, &s, jobs, workers)
        team.check()
        for job in range(jobs):
            for j in range(l):
                columns[j] = max(columns[j], s.columns[3 * l * job + j])
            if s.norms_sq[job] > most:
                most, strongest = s.norms_sq[job], entries[s.strongest[job]:s.strongest[job] + 1]
    for j in range(l):
        columns[j] = gain * sqrt(columns[j])
        narrowest, widest = min(narrowest, columns[j]), max(widest, columns[j])
    return sizes, narrowest, widest, gain * sqrt(most), strongest


def largest_singular(Kernels kernels, entries, indptr, indices, int64_t m, int64_t l, row_scales,
                     column_sizes, probe, int steps):
    """By power iteration from `probe`, so never too large. Columns are divided by any sizes."""
    cdef tkgk_slice matrix, some
    cdef list owned = []
    kernels.describe(&matrix, entries, indptr, indices, m, l)
    cdef int64_t i, top, parts = 1 + matrix.is_complex, size = l * parts * kernels.itemsize
    cdef bint is_single = kernels.itemsize == sizeof(float)
    cdef const double *scales = <const double *>address(row_scales, 8 * m)
    cdef const double *sizes = <const double *>address(column_sizes, 8 * l)
    cdef const double *start = <const double *>address(probe, 8 * l)
    cdef tkgk_row *rows = <tkgk_row *>allocate(
        owned, POWER_ROWS * (sizeof(tkgk_row) + 16) + 2 * size)
    cdef char *image = <char *>(rows + POWER_ROWS)
    cdef char *vector = image + 16 * POWER_ROWS
    cdef char *back = vector + size
    cdef double estimate = 0, back_sq = 1, image_sq, entry
    matrix.rows, matrix.damped = rows, False
    with nogil:
        memset(back, 0, size)
        for i in range(l):
            set_real(is_single, back, i * parts, start[i])
        while steps > 0 and back_sq > 0:
            for i in range(l * parts):
                entry = real_at(is_single, back, i) / sqrt(back_sq)
                set_real(is_single, vector, i, entry / sizes[i >> (parts - 1)] if sizes else entry)
            memset(back, 0, size)
            steps, image_sq, back_sq = steps - 1, 0, 0
            some, top = matrix, 0
            while top < m:
                some.m = min(POWER_ROWS, m - top)
                for i in range(some.m):
                    rows[i] = tkgk_row(scales[top + i] if scales else 1, 0, 0, 1)
                memset(image, 0, 16 * some.m)
                kernels.table.normal_pass(
                    &some, parts, 0, some.m, vector, 1, 0, image, back, &image_sq)
                top += some.m
                if some.indptr:
                    some.indptr += some.m
                else:
                    some.values = <const char *>some.values + some.m * size
            for i in range(l * parts):
                entry = real_at(is_single, back, i) / (sizes[i >> (parts - 1)] if sizes else 1)
                set_real(is_single, back, i, entry)
                back_sq += entry * entry
            if image_sq > 0:
                estimate = sqrt(back_sq / image_sq)
    return estimate


cdef struct RowNorms:
    const tkgk_kernels *kernels
    tkgk_slice first  # of a stack
    int64_t rows, size, jobs  # the rows of all its matrices, and the bytes of each matrix
    const int64_t *places  # of each matrix among the norms, or NULL if there is only this one
    double *norms


cdef void row_norms_job(void *context, int64_t job, int worker) noexcept nogil:
    cdef const RowNorms *s = <const RowNorms *>context
    cdef tkgk_slice matrix = s.first
    cdef int64_t k, count, row = s.rows * job // s.jobs, end = s.rows * (job + 1) // s.jobs
    while row < end:
        k, count = row // matrix.m, min(end - row, matrix.m - row % matrix.m)
        matrix.values = <const char *>s.first.values + k * s.size
        s.kernels.row_norms(&matrix, row % matrix.m, count,
                            s.norms + (s.places[k] if s.places else 0) * matrix.m)
        row += count


def row_norms(Kernels kernels, Team team, stacks, indptr, int64_t m, int64_t l):
    """The squared norms of the rows of each stored matrix, and the largest that each row has."""
    cdef RowNorms s
    cdef int64_t i, k, count = 0
    cdef int workers
    for _, entries in stacks:
        count += len(entries)
    norms = np.empty((count, m))
    s.kernels, s.norms = kernels.table, <double *>address(norms, 8 * count * m, True)
    for given, entries in stacks:
        frequencies = int64s(given) if count > 1 else None
        s.places = <const int64_t *>address(frequencies, 8 * len(entries))
        s.rows, s.size = len(entries) * m, kernels.describe(&s.first, entries, indptr, None, m, l)
        s.jobs = min(s.rows, 1 + entries.size // SURVEYED_IN_A_JOB)
        workers = team.hire(s.jobs)
        with nogil:
            team.share(row_norms_job, &s, s.jobs, workers)
        team.check()
    if count == 1:
        return norms, norms[0]
    maxima = np.zeros(m)
    cdef double *largest = <double *>address(maxima, 8 * m, True)
    with nogil:
        for k in range(count):
            for i in range(m):
                largest[i] = max(largest[i], s.norms[k * m + i])
    return norms, maxima
