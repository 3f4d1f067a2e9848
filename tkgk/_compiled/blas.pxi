# BLAS and LAPACK for one number type, and the few loops over row-major matrices that they lack.

ctypedef const void *Argument  # Fortran takes everything by its address

cdef struct Routines:
    void (*gemm)(Argument, Argument, Argument, Argument, Argument, Argument, Argument, Argument,
                 Argument, Argument, Argument, Argument, Argument) noexcept nogil
    void (*gemv)(Argument, Argument, Argument, Argument, Argument, Argument, Argument, Argument,
                 Argument, Argument, Argument) noexcept nogil
    void (*herk)(Argument, Argument, Argument, Argument, Argument, Argument, Argument, Argument,
                 Argument, Argument) noexcept nogil
    void (*trsm)(Argument, Argument, Argument, Argument, Argument, Argument, Argument, Argument,
                 Argument, Argument, Argument) noexcept nogil
    void (*trsv)(Argument, Argument, Argument, Argument, Argument, Argument, Argument,
                 Argument) noexcept nogil
    void (*swap)(Argument, Argument, Argument, Argument, Argument) noexcept nogil
    void (*potrf)(Argument, Argument, Argument, Argument, Argument) noexcept nogil
    void (*getrf)(Argument, Argument, Argument, Argument, Argument, Argument) noexcept nogil
    void (*laswp)(Argument, Argument, Argument, Argument, Argument, Argument,
                  Argument) noexcept nogil
    void (*geqrt)(Argument, Argument, Argument, Argument, Argument, Argument, Argument, Argument,
                  Argument) noexcept nogil
    void (*gemqrt)(Argument, Argument, Argument, Argument, Argument, Argument, Argument, Argument,
                   Argument, Argument, Argument, Argument, Argument, Argument) noexcept nogil


cdef struct NumberType:
    Routines call
    const tkgk_kernels *kernels
    int64_t itemsize, parts  # the bytes of a number, and its real parts
    bint is_single
    const char *adjoint  # the letter for a conjugate transpose
    const char *minus_one
    const char *zero
    const char *one


cdef double[6] DOUBLE_UNITS = [-1, 0, 0, 0, 1, 0]  # -1, 0 and 1, as complex numbers
cdef float[6] FLOAT_UNITS = [-1, 0, 0, 0, 1, 0]
cdef int UNIT_STEP = 1


cdef int describe_type(NumberType *t, Kernels kernels, int64_t itemsize, routines) except -1:
    """`routines` are capsules in the order of Routines, or none if LAPACK is not called."""
    cdef void **pointers = <void **>&t.call
    cdef int k
    for k in range(min(len(routines), <int>(sizeof(Routines) // sizeof(void *)))):
        pointers[k] = PyCapsule_GetPointer(routines[k], PyCapsule_GetName(routines[k]))
    t.kernels, t.itemsize, t.parts = kernels.table, itemsize, itemsize // kernels.itemsize
    t.is_single, t.adjoint = kernels.itemsize == sizeof(float), b"C"
    if t.parts == 1:
        t.adjoint = b"T"
    t.minus_one = <const char *>FLOAT_UNITS if t.is_single else <const char *>DOUBLE_UNITS
    t.zero, t.one = t.minus_one + 2 * kernels.itemsize, t.minus_one + 4 * kernels.itemsize
    return 0


cdef inline double real_at(bint is_single, const char *numbers, int64_t i) noexcept nogil:
    return (<const float *>numbers)[i] if is_single else (<const double *>numbers)[i]


cdef inline void set_real(bint is_single, char *numbers, int64_t i, double value) noexcept nogil:
    if is_single:
        (<float *>numbers)[i] = <float>value
    else:
        (<double *>numbers)[i] = value


cdef inline double square_of(const NumberType *t, const char *x, int64_t count) noexcept nogil:
    cdef double total = 0
    t.kernels.products(count * t.parts, x, NULL, NULL, 0, NULL, NULL, &total)
    return total


cdef inline double add_multiple(const NumberType *t, int64_t count, double factor, const char *x,
                                char *y) noexcept nogil:
    """y += factor x. Returns ||y||^2."""
    return t.kernels.combine(count * t.parts, factor, x, 1, y)


cdef void copy_rows(const NumberType *t, char *target, int64_t target_step, const char *source,
                    int64_t source_step, int64_t rows, int64_t columns, const double *scales,
                    double factor) noexcept nogil:
    """Each row times `factor` and any scale of its own. The steps between rows are in numbers."""
    cdef int64_t i, j
    cdef double scale
    cdef bint is_single = t.is_single
    if scales == NULL and columns == target_step == source_step:
        rows, columns = 1, rows * columns
    for i in range(rows):
        scale = factor if scales == NULL else factor * scales[i]
        if scale == 1:
            memmove(target, source, columns * t.itemsize)
        else:
            for j in range(columns * t.parts):
                set_real(is_single, target, j, scale * real_at(is_single, source, j))
        target, source = target + target_step * t.itemsize, source + source_step * t.itemsize


cdef void conjugate(const NumberType *t, char *x, int64_t count) noexcept nogil:
    cdef int64_t i
    for i in range(count if t.parts == 2 else 0):
        set_real(t.is_single, x, 2 * i + 1, -real_at(t.is_single, x, 2 * i + 1))


cdef void multiply(const NumberType *t, const char *a, int m, int l, const char *x, int width,
                   const char *alpha, const char *beta, char *out) noexcept nogil:
    """out = alpha A x + beta out. For one column, gemm would first copy all of A."""
    if width == 1:
        t.call.gemv(b"T", &l, &m, alpha, a, &l, x, &UNIT_STEP, beta, out, &UNIT_STEP)
    else:
        t.call.gemm(b"N", b"N", &width, &m, &l, alpha, x, &width, a, &l, beta, out, &width)


cdef void multiply_by_adjoint(const NumberType *t, const char *a, int m, int l, char *y, int width,
                              char *out) noexcept nogil:
    """out = A^H y."""
    memset(out, 0, <int64_t>l * width * t.itemsize)  # not every BLAS clears a NaN that it held
    if width > 1:
        t.call.gemm(b"N", b"C", &width, &l, &m, t.one, y, &width, a, &l, t.one, out, &width)
        return
    conjugate(t, y, m)
    t.call.gemv(b"N", &l, &m, t.one, a, &l, y, &UNIT_STEP, t.one, out, &UNIT_STEP)
    conjugate(t, y, m)
    conjugate(t, out, l)


cdef void divide_rows(const NumberType *t, const char *how, const char *triangle, int size,
                      int step, char *x, int width) noexcept nogil:
    """Divide x^T on the right by a triangle. The three letters are UPLO, TRANS and DIAG."""
    if width > 1:
        t.call.trsm(b"R", how, how + 1, how + 2, &width, &size, t.one, triangle, &step, x, &width)
    elif how[1] == b"N":  # trsm would first copy the triangle
        t.call.trsv(how, b"T", how + 2, &size, triangle, &step, x, &UNIT_STEP)
    else:
        conjugate(t, x, size)
        t.call.trsv(how, b"N", how + 2, &size, triangle, &step, x, &UNIT_STEP)
        conjugate(t, x, size)


cdef enum:
    MOST_ARGUMENTS = 15

ctypedef char *P  # the address of an argument


def call_routine(capsule, tuple arguments):
    """Call a routine of SciPy's BLAS or LAPACK without the GIL.

    An argument is a letter, an integer or an array. Fortran takes only their addresses, so their
    count is all that tells one routine from another.
    """
    cdef void *routine = PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
    cdef P a[MOST_ARGUMENTS]
    cdef int integers[MOST_ARGUMENTS]
    cdef int i, count = len(arguments)
    cdef Py_buffer view
    if count not in (5, 6, 8, 9, 11, 15):
        raise ValueError(f"no routine in use has {count} arguments")
    for i, argument in enumerate(arguments):
        if isinstance(argument, bytes):
            a[i] = <bytes>argument
        elif isinstance(argument, int):
            integers[i] = argument
            a[i] = <P>&integers[i]
        else:
            PyObject_GetBuffer(argument, &view, PyBUF_F_CONTIGUOUS)
            a[i] = <P>view.buf
            PyBuffer_Release(&view)
    with nogil:
        if count == 5:
            (<void (*)(P, P, P, P, P) noexcept nogil>routine)(a[0], a[1], a[2], a[3], a[4])
        elif count == 6:
            (<void (*)(P, P, P, P, P, P) noexcept nogil>routine)(a[0], a[1], a[2], a[3], a[4], a[5])
        elif count == 8:
            (<void (*)(P, P, P, P, P, P, P, P) noexcept nogil>routine)(
                a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7])
        elif count == 9:
            (<void (*)(P, P, P, P, P, P, P, P, P) noexcept nogil>routine)(
                a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8])
        elif count == 11:
            (<void (*)(P, P, P, P, P, P, P, P, P, P, P) noexcept nogil>routine)(
                a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10])
        else:
            (<void (*)(P, P, P, P, P, P, P, P, P, P, P, P, P, P, P) noexcept nogil>routine)(
                a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10], a[11], a[12],
                a[13], a[14])
