/* The kernels' interface: raw arrays in, raw arrays and sums out.
 *
 * A tile holds a few columns of one Fourier slice, as rows of `lanes` real numbers. Under a
 * complex matrix the first half of a row is real parts and the second half imaginary parts.
 * A row is 1, 2 or 4 vectors wide, or else it is a single column. */
#ifndef TKGK_H
#define TKGK_H

#include <stdint.h>

enum { TKGK_TILE_VECTORS = 4 }; /* in a row of the widest tile */
enum { TKGK_MOST_LANES = 8 };   /* in a vector that has a slice in each lane */
enum { TKGK_LOWER = -1, TKGK_FULL, TKGK_UPPER }; /* the shapes of a small matrix */

/* Equation i reads  row_scale * a_i x + diag * v_i = b_i,  where v follows x in a damped tile. */
typedef struct {
    double row_scale;
    double diag;
    double inverse; /* 1 / ||the equation's row||^2, or 0 to skip the equation */
    double weight;  /* takes its residual back to the caller's scaling */
} tkgk_row;

/* One frequency's matrix: row-major, or where indptr is set, CSR with no index twice in a row.
 * Complex entries are pairs. */
typedef struct {
    const void *values;
    const int64_t *indptr;
    const int32_t *indices;
    const tkgk_row *rows;
    int64_t m, l;
    int is_complex, damped;
    int is_banded; /* CSR, with one unbroken stretch of entries in every row */
    double relaxation; /* a projection goes this multiple of its way */
    int is_sorted;     /* CSR, with the indices of each row known to rise */
} tkgk_slice;

/* Where a tile lies. In an array of h rows it starts at element offset * h. Its column j has
 * the real part in lane j and, unless imag is 0, the imaginary part imag lanes on. */
typedef struct {
    int64_t offset, lanes, frequency, first, count, imag;
} tkgk_tile;

/* A block of transformed tubes, of shape (rows, columns, frequencies, parts), and its place
 * in a packed array of `height` rows. factors has a complex number for each frequency of the tiles,
 * and places, unless it is NULL, the index of each in the block. */
typedef struct {
    int64_t first_row, rows, first_column, columns, frequencies, parts, height;
    const double *factors;
    const int64_t *places;
} tkgk_block;

/* Arrays of `size` bytes that will be wanted soon. A sparse sweep works in cache, and so leaves the
 * way to memory free to fetch them: a little of each with every row. */
enum { TKGK_MOST_AHEAD = 8, TKGK_FETCH_BYTES = 128 };
typedef struct {
    const char *arrays[TKGK_MOST_AHEAD];
    int count;
    int64_t size;
} tkgk_ahead;

/* Soft thresholding, then clipping, of `size` real numbers. The three limits are one number for all,
 * or with `each`, arrays. Complex numbers are pairs, and have no bounds. */
typedef struct {
    const void *lower, *upper, *threshold;
    int64_t size;
    int each, is_complex;
} tkgk_prox;

/* A vector's width of banded slices. Equation i has `width` taps, on the unknowns from i on. Each
 * is a vector of real parts, then one of imaginary parts, and those of the next equation lie `step`
 * taps further, which is 0 if all are alike. The penalty is the vector `shifts` times ||x||^2, plus
 * `coupling` times the squared differences of neighbours. Of the `frequencies` in a row of a
 * spectrum, the lanes take `count`. */
typedef struct {
    const void *taps, *shifts;
    double coupling;
    int64_t m, width, step, frequencies, count;
} tkgk_band;

/* A vector's width of dense row-major slices, whose numbers have one or two `parts`. The rows of A
 * are multiplied by any row_scales, and B is zero below its b_rows. A tall slice is refined once if
 * its squared residual is below close_fit_sq times B's. Only a fit has its gradient measured. */
typedef struct {
    const void *a[TKGK_MOST_LANES], *b[TKGK_MOST_LANES];
    void *x[TKGK_MOST_LANES];
    double damps[TKGK_MOST_LANES];
    const double *row_scales, *column_sizes, *probe;
    double close_fit_sq;
    int64_t m, b_rows, l, p, parts;
    int is_damped, is_fit;
} tkgk_tiny;

/* What the factors of a slice show. It is "scaled" when each column is divided by its size plus the
 * damping. The least singular values include the damping. They come from a step of inverse
 * iteration on a probe that favours no direction, so they are never too small, and nearly exact
 * where they stand apart. `spread` estimates the sum of 1 / s^2 over the scaled values s. */
typedef struct {
    double norm_sq, scaled_norm_sq, least_sq, scaled_least_sq, spread;
} tkgk_estimate;

/* The squared norms of B, B - A x, A^H B, the gradient of the objective, and x. */
typedef struct {
    double b_sq, residual_sq, reference_sq, gradient_sq, x_sq;
} tkgk_sums;

/* One number type on one instruction set. Kernels add to `sums`. */
typedef struct {
    int width; /* numbers in a vector */

    /* Project x on the given rows in turn; b and ahead may be NULL.
     * sums: rho, and the weighted residuals met. */
    void (*sweep)(const tkgk_slice *a, int64_t lanes, const int64_t *order, int64_t count,
                  const void *b, void *x, const tkgk_ahead *ahead, double *sums);
    /* out_k = weight * (A x - b) at row order[k], or with `plain`, b - A x. Any of b, x and out may
     * be NULL. sums: the squared distances to the rows' hyperplanes, and the weighted residuals. */
    void (*apply)(const tkgk_slice *a, int64_t lanes, const int64_t *order, int64_t count,
                  const void *b, const void *x, int plain, void *out, double *sums);
    /* x += A^H (weight * r), the adjoint of apply. */
    void (*scatter)(const tkgk_slice *a, int64_t lanes, const int64_t *order, int64_t count,
                    const void *r, void *x);
    /* With M for the rows first, ..., end - 1 of an undamped A times their weights: u = s M v + c u
     * in those rows, then w += M^H u. v may be NULL. sum: ||u||^2. */
    void (*normal_pass)(const tkgk_slice *a, int64_t lanes, int64_t first, int64_t end,
                        const void *v, double s, double c, void *u, void *w, double *sum);
    /* norms_i = ||a_i||^2 for the rows first, ..., first + count - 1. */
    void (*row_norms)(const tkgk_slice *a, int64_t first, int64_t count, double *norms);
    /* sums_j = ||column j||^2, with the rows times any scales. It has room for 2 l numbers. */
    void (*column_squares)(const tkgk_slice *a, const double *row_scales, double *sums);

    /* u = d + sum_i c_i (slots_i - origin), and next = copy = x + step * u. The origin is 0, and u
     * replaces d; but if the ring stores iterates, the origin is x, and x replaces d. copy may be
     * NULL, or one of the slots. sums: ||u||^2 and ||next||^2. */
    void (*advance)(int64_t size, int64_t count, const double *c, void *const *slots,
                    int stores_iterates, void *d, double step, const void *x, void *next,
                    void *copy, double *sums);
    /* With v = a - minus, written to `store`: sums: ||v||^2, then each <slots_i - origin, v>.
     * Any of minus, store and origin may be NULL, and store may be a. */
    void (*products)(int64_t size, const void *a, const void *minus, void *store, int64_t count,
                     void *const *slots, const void *origin, double *sums);
    /* y = a x + b y. Returns ||y||^2. */
    double (*combine)(int64_t size, double a, const void *x, double b, void *y);
    /* (x, y) = (c x + s y, c y - s x). */
    void (*rotate)(int64_t size, double c, double s, void *x, void *y);
    /* For some rows of a tile: out = x M + keep y. y may be NULL, and out may be x or y. M is real
     * and row-major, and its zeros have that shape, in each quarter if the tile is complex. */
    void (*mix)(int64_t rows, int64_t lanes, int is_complex, int shape, const void *x,
                const void *matrix, double keep, const void *y, void *out);
    /* sums = the upper triangle of x^T x. It sums in the precision of x, so give it few rows. */
    void (*gram)(int64_t rows, int64_t lanes, const void *x, double *sums);

    /* peaks_i = the largest size among the numbers bounds_i * width, ..., bounds_{i+1} * width - 1,
     * where NaN is larger than infinity. If bounds is NULL, bounds_i = i. */
    void (*peaks)(const void *numbers, const int64_t *bounds, int64_t width, int64_t count,
                  double *peaks);
    void (*pack)(const tkgk_tile *tiles, int64_t count, const tkgk_block *block,
                 const void *spectrum, void *packed);
    void (*unpack)(const tkgk_tile *tiles, int64_t count, const tkgk_block *block,
                   const void *packed, void *spectrum);
    /* sums_j += the weighted squares of the tile's entries in column j of the tensor. */
    void (*column_norms)(const tkgk_tile *tile, const double *weights, int64_t weight_step,
                         int64_t height, const void *packed, double *sums);

    /* next = prox(z + t u), with the thresholds times `weight`. Unless w is NULL, z and x move there
     * and w gets next - x. sums: <u, next - x>, and its derivative by t. */
    void (*shrink)(const tkgk_prox *p, double weight, double t, const void *u, void *z, void *x,
                   void *w, double *sums);
    /* For real numbers: z takes the move that x has made from clip(z), and x becomes clip(z). */
    void (*clip)(const tkgk_prox *p, void *z, void *x);
    /* The shortest sum of g and a subgradient at x of the thresholds' penalty and the bounds. */
    void (*steepest)(const tkgk_prox *p, const void *x, const void *g, void *out);

    /* `factors` has max(width, 2) taps for each unknown, and `scratch` two for each and two more. */
    void (*band_factorise)(const tkgk_band *a, void *factors, void *scratch);
    /* x = (A^H A + the penalty)^-1 A^H b. With `both_ways`, x first holds more to add to A^H b, and
     * b gets A x. */
    void (*band_solve)(const tkgk_band *a, const void *factors, void *b, void *x, int both_ways,
                       void *scratch);
    /* The minimiser of least norm. With s = min(m, l), and h = max(m, l) plus s if it is damped,
     * `scratch` has m (l + p) + (h + s + 2) (s + 1) + l pairs of vectors. */
    void (*tiny_solve)(const tkgk_tiny *slices, void *scratch, tkgk_estimate *found,
                       tkgk_sums *sums);
} tkgk_kernels;

typedef struct {
    const char *name;
    int is_for_wide_tiles; /* it takes only dense slices, and has no band or tiny kernels */
    const tkgk_kernels *for_float, *for_double;
} tkgk_isa;

/* The index-th instruction set that this processor runs, fastest first; NULL past the last. */
const tkgk_isa *tkgk_supported(int index);

#endif
