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

#include "pairs.h"

#include "along_row.h"
#include "band.h"
#include "basis.h"
#include "pack.h"
#include "peaks.h"
#include "prox.h"
#include "tiny.h"

/* The row kernels twice: with a vector of columns in a lane, and with a single column. */
#define SINGLE_COLUMN 0
#include "sweep.h"
#define SINGLE_COLUMN 1
#include "sweep.h"

/* Call a row kernel with its shape as constants, so that its loops unroll into registers. */
#define BY_SHAPE(kernel, ...)                                                                  \
    if (a->is_complex) {                                                                       \
        if (lanes == 2)                                                                        \
            NAME(column_##kernel)(2, 1, __VA_ARGS__);                                          \
        else if (lanes == 2 * WIDTH)                                                           \
            NAME(tile_##kernel)(2, 1, __VA_ARGS__);                                            \
        else                                                                                   \
            NAME(tile_##kernel)(4, 1, __VA_ARGS__);                                            \
    } else if (lanes == 1)                                                                     \
        NAME(column_##kernel)(1, 0, __VA_ARGS__);                                              \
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
    if (NAME(sweep_band)(a, lanes, order, count, b, x, ahead, sums))
        return;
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

static const tkgk_kernels NAME(table) = {
    WIDTH,
    NAME(sweep), NAME(apply), NAME(scatter), NAME(normal_pass), NAME(row_norms),
    NAME(advance), NAME(products), NAME(combine), NAME(rotate),
    NAME(peaks), NAME(pack), NAME(unpack), NAME(column_norms),
    NAME(shrink), NAME(clip), NAME(steepest),
    NAME(band_factorise), NAME(band_solve), NAME(tiny_solve),
};

#undef BY_SHAPE
#undef ELEMENT
#undef NAME
#undef SPLAT
#undef T
#undef T_BYTES
#undef T_INT
#undef WIDTH
#undef X86_SUFFIX
#undef pair
#undef vec
