# What include/ declares. The headers document each name.
from libc.stdint cimport int32_t, int64_t


cdef extern from "tkgk.h" nogil:
    ctypedef struct tkgk_row:
        double row_scale, diag, inverse, weight

    ctypedef struct tkgk_slice:
        const void *values
        const int64_t *indptr
        const int32_t *indices
        const tkgk_row *rows
        int64_t m, l
        int is_complex, damped, is_banded
        double relaxation
        int is_sorted

    ctypedef struct tkgk_tile:
        int64_t offset, lanes, frequency, first, count, imag

    ctypedef struct tkgk_block:
        int64_t first_row, rows, first_column, columns, frequencies, parts, height
        const double *factors
        const int64_t *places

    enum:
        TKGK_MOST_AHEAD, TKGK_MOST_LANES, TKGK_TILE_VECTORS
        TKGK_LOWER, TKGK_FULL, TKGK_UPPER

    ctypedef struct tkgk_ahead:
        const char *arrays[TKGK_MOST_AHEAD]
        int count
        int64_t size

    ctypedef struct tkgk_prox:
        const void *lower
        const void *upper
        const void *threshold
        int64_t size
        int each, is_complex

    ctypedef struct tkgk_band:
        const void *taps
        const void *shifts
        double coupling
        int64_t m, width, step, frequencies, count

    ctypedef struct tkgk_tiny:
        const void *a[TKGK_MOST_LANES]
        const void *b[TKGK_MOST_LANES]
        void *x[TKGK_MOST_LANES]
        double damps[TKGK_MOST_LANES]
        const double *row_scales
        const double *column_sizes
        const double *probe
        double close_fit_sq
        int64_t m, b_rows, l, p, parts
        int is_damped, is_fit

    ctypedef struct tkgk_estimate:
        double norm_sq, scaled_norm_sq, least_sq, scaled_least_sq, spread

    ctypedef struct tkgk_sums:
        double b_sq, residual_sq, reference_sq, gradient_sq, x_sq

    ctypedef struct tkgk_kernels:
        int width
        void (*sweep)(const tkgk_slice *, int64_t, const int64_t *, int64_t,
                      const void *, void *, const tkgk_ahead *, double *) noexcept nogil
        void (*apply)(const tkgk_slice *, int64_t, const int64_t *, int64_t,
                      const void *, const void *, int, void *, double *) noexcept nogil
        void (*scatter)(const tkgk_slice *, int64_t, const int64_t *, int64_t,
                        const void *, void *) noexcept nogil
        void (*normal_pass)(const tkgk_slice *, int64_t, int64_t, int64_t, const void *, double,
                            double, void *, void *, double *) noexcept nogil
        void (*row_norms)(const tkgk_slice *, int64_t, int64_t, double *) noexcept nogil
        void (*column_squares)(const tkgk_slice *, const double *, double *) noexcept nogil
        void (*advance)(int64_t, int64_t, const double *, void **, int, void *, double,
                        const void *, void *, void *, double *) noexcept nogil
        void (*products)(int64_t, const void *, const void *, void *, int64_t, void **,
                         const void *, double *) noexcept nogil
        double (*combine)(int64_t, double, const void *, double, void *) noexcept nogil
        void (*mix)(int64_t, int64_t, int, int, const void *, const void *, double, const void *,
                    void *) noexcept nogil
        void (*gram)(int64_t, int64_t, const void *, double *) noexcept nogil
        void (*rotate)(int64_t, double, double, void *, void *) noexcept nogil
        void (*peaks)(const void *, const int64_t *, int64_t, int64_t, double *) noexcept nogil
        void (*pack)(const tkgk_tile *, int64_t, const tkgk_block *, const void *,
                     void *) noexcept nogil
        void (*unpack)(const tkgk_tile *, int64_t, const tkgk_block *, const void *,
                       void *) noexcept nogil
        void (*column_norms)(const tkgk_tile *, const double *, int64_t, int64_t, const void *,
                             double *) noexcept nogil
        void (*shrink)(const tkgk_prox *, double, double, const void *, void *, void *, void *,
                       double *) noexcept nogil
        void (*clip)(const tkgk_prox *, void *, void *) noexcept nogil
        void (*steepest)(const tkgk_prox *, const void *, const void *, void *) noexcept nogil
        void (*band_factorise)(const tkgk_band *, void *, void *) noexcept nogil
        void (*band_solve)(const tkgk_band *, const void *, void *, void *, int,
                           void *) noexcept nogil
        void (*tiny_solve)(const tkgk_tiny *, void *, tkgk_estimate *, tkgk_sums *) noexcept nogil

    ctypedef struct tkgk_isa:
        const char *name
        int is_for_wide_tiles
        const tkgk_kernels *for_float
        const tkgk_kernels *for_double

    const tkgk_isa *tkgk_supported(int index)


cdef extern from "platform.h" nogil:
    void tkgk_prefetch(const char *address)
    double tkgk_seconds()
    void tkgk_yield()
    int64_t tkgk_fetch_add(int64_t *counter, int64_t amount)


cdef extern from "steps.h" nogil:
    double tkgk_gram_schmidt(int64_t, const double *, const double *, double, double *)
    double tkgk_tridiagonal(int64_t, const double *, const double *, double, double *)
    double tkgk_gram(int64_t, double *, const double *, double, double *)


cdef extern from "guard.h" nogil:
    ctypedef enum tkgk_verdict:
        TKGK_GO_ON, TKGK_KEEP, TKGK_RESTING, TKGK_PROBE, TKGK_RESTART, TKGK_STALL

    const double TKGK_GROWTH

    ctypedef struct tkgk_guard:
        double best, claimed, floor, deep, cleared, growth, floor_growth, floor_rest
        int probing

    void tkgk_guard_start(tkgk_guard *, int)
    tkgk_verdict tkgk_guard_restart(tkgk_guard *)
    tkgk_verdict tkgk_guard_judge(tkgk_guard *, int64_t, double, int, int, double, double)
    int tkgk_guard_blown_up(const tkgk_guard *, double)
    int tkgk_guard_thrown_off(const tkgk_guard *, double, double)
    int tkgk_guard_circling(const tkgk_guard *, double)
    void tkgk_guard_acquit(tkgk_guard *, double)


cdef extern from "pace.h" nogil:
    ctypedef struct tkgk_pace:
        pass

    void tkgk_pace_start(tkgk_pace *, double, double)
    void tkgk_pace_resume(tkgk_pace *, int64_t)
    bint tkgk_pace_too_slow(tkgk_pace *, int64_t, double, double)
