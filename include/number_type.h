/* Template: the table of kernels for the number type T on the current instruction set. */
#define NAME(name) JOIN(name, JOIN(ISA, T))
#define vec NAME(vector)

#if VECTOR_BYTES
#define WIDTH (VECTOR_BYTES / T_BYTES)
typedef T vec __attribute__((vector_size(VECTOR_BYTES), aligned(T_BYTES)));
#define SPLAT(x) ((T)(x) - (vec){0})
#define ELEMENT(v, i) ((v)[i])
#else
#define WIDTH 1
typedef T vec;
#define SPLAT(x) ((T)(x))
#define ELEMENT(v, i) (v)
#endif

INLINE double NAME(total)(vec v)
{
    double sum = 0;
    for (int i = 0; i < WIDTH; i++)
        sum += ELEMENT(v, i);
    return sum;
}

#include "along_row.h"
#include "mix.h"
#include "pack.h"
#define SINGLE_COLUMN 0 /* the row kernels with a vector of columns in a lane */
#include "sweep.h"

/* A set for wide tiles has only the kernels for dense rows, and takes the others from NARROW_ISA. */
#ifdef NARROW_ISA
#define NARROW(name) JOIN(name, JOIN(NARROW_ISA, T))
#define ON_A_COLUMN(cx, kernel, a, ...) NARROW(kernel)(a, lanes, __VA_ARGS__)
#else
#define NARROW NAME
#define ON_A_COLUMN(cx, kernel, ...) NAME(column_##kernel)(1 + cx, cx, __VA_ARGS__)
#define SINGLE_COLUMN 1
#include "sweep.h"

#include "pairs.h"

#include "band.h"
#include "basis.h"
#include "columns.h"
#include "peaks.h"
#include "prox.h"
#include "tiny.h"
#endif

_Static_assert(TKGK_TILE_VECTORS == 4, "the row kernels serve tiles of 1, 2 and 4 vectors");

/* Call a row kernel with its shape as constants, so that its loops unroll into registers. */
#define BY_SHAPE(kernel, ...)                                                                  \
    if (a->is_complex) {                                                                       \
        if (lanes == 2)                                                                        \
            ON_A_COLUMN(1, kernel, __VA_ARGS__);                                               \
        else if (lanes == 2 * WIDTH)                                                           \
            NAME(tile_##kernel)(2, 1, __VA_ARGS__);                                            \
        else                                                                                   \
            NAME(tile_##kernel)(4, 1, __VA_ARGS__);                                            \
    } else if (lanes == 1)                                                                     \
        ON_A_COLUMN(0, kernel, __VA_ARGS__);                                                   \
    else if (lanes == WIDTH)                                                                   \
        NAME(tile_##kernel)(1, 0, __VA_ARGS__);                                                \
    else if (lanes == 2 * WIDTH)                                                               \
        NAME(tile_##kernel)(2, 0, __VA_ARGS__);                                                \
    else                                                                                       \
        NAME(tile_##kernel)(4, 0, __VA_ARGS__)

static TARGET void NAME(sweep)(const tkgk_slice *a, int64_t lanes, const int64_t *order,
                               int64_t count, const void *b, void *x, const tkgk_ahead *ahead,
                               double *sums)
{
#ifndef NARROW_ISA
    if (NAME(sweep_band)(a, lanes, order, count, b, x, ahead, sums))
        return;
#endif
    BY_SHAPE(sweep, a, order, count, b, x, ahead, sums);
}

static TARGET void NAME(apply)(const tkgk_slice *a, int64_t lanes, const int64_t *order,
                               int64_t count, const void *b, const void *x, int plain, void *out,
                               double *sums)
{
    BY_SHAPE(apply, a, order, count, b, (void *)x, plain, out, sums);
}

static TARGET void NAME(scatter)(const tkgk_slice *a, int64_t lanes, const int64_t *order,
                                 int64_t count, const void *r, void *x)
{
    BY_SHAPE(scatter, a, order, count, r, x);
}

static TARGET void NAME(normal_pass)(const tkgk_slice *a, int64_t lanes, int64_t first, int64_t end,
                                     const void *v, double s, double c, void *u, void *w,
                                     double *sum)
{
    BY_SHAPE(normal_pass, a, first, end, (void *)v, s, c, u, w, sum);
}

#ifndef NARROW_ISA
static TARGET void NAME(row_norms)(const tkgk_slice *a, int64_t first, int64_t count,
                                   double *norms)
{
    const int64_t parts = 1 + a->is_complex;
    for (int64_t i = first; i < first + count; i++) {
        const int64_t start = a->indptr ? a->indptr[i] : i * a->l;
        const int64_t size = a->indptr ? a->indptr[i + 1] - start : a->l;
        norms[i] = 0;
        NAME(products)(size * parts, (const T *)a->values + start * parts, NULL, NULL, 0, NULL,
                       NULL, norms + i);
    }
}
#endif

static const tkgk_kernels NAME(table) = {
    WIDTH,
    NAME(sweep), NAME(apply), NAME(scatter), NAME(normal_pass), NARROW(row_norms),
    NARROW(column_squares),
    NARROW(advance), NARROW(products), NARROW(combine), NARROW(rotate), NAME(mix), NAME(gram),
    NARROW(peaks), NAME(pack), NAME(unpack), NAME(column_norms),
    NARROW(shrink), NARROW(clip), NARROW(steepest),
#ifdef NARROW_ISA
    NULL, NULL, NULL, /* their lanes are those of the width */
#else
    NAME(band_factorise), NAME(band_solve), NAME(tiny_solve),
#endif
};

#undef BY_SHAPE
#undef ELEMENT
#undef NAME
#undef NARROW
#undef ON_A_COLUMN
#undef SPLAT
#undef T
#undef T_BYTES
#undef T_INT
#undef WIDTH
#undef X86_SUFFIX
#undef pair
#undef vec
