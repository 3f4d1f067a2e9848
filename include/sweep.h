/* Template: the kernels that walk the rows of a slice.
 *
 * Every function takes the tile's shape first: nv lanes a row, and cx = 1 for a complex matrix.
 * With SINGLE_COLUMN a lane is one number; otherwise it is a vector of columns. */
#if SINGLE_COLUMN
#define LOCAL(name) NAME(column_##name)
#define lane T
#define LANE(x) ((T)(x))
#define LANE_ADD MUL_ADD
#define LANE_SUB MUL_SUB
#define LANE_TOTAL(x) ((double)(x))
#else
#define LOCAL(name) NAME(tile_##name)
#define lane vec
#define LANE SPLAT
#define LANE_ADD VECTOR_MUL_ADD
#define LANE_SUB VECTOR_MUL_SUB
#define LANE_TOTAL NAME(total)
#endif
#ifdef NARROW_ISA
#define IS_SPARSE(a) 0
#else
#define IS_SPARSE(a) ((a).indptr != NULL)
#endif
#define EACH(v, count) UNROLL for (int v = 0; v < (count); v++)

/* sum += a x, for one entry a of the matrix. */
INLINE void LOCAL(gather)(int nv, int cx, const T *a, const lane *x, lane *sum)
{
    const lane real = LANE(a[0]), imag = LANE(a[cx]);
    EACH(v, nv) sum[v] = LANE_ADD(real, x[v], sum[v]);
    EACH(v, cx * nv / 2) {
        sum[v] = LANE_SUB(imag, x[v + nv / 2], sum[v]);
        sum[v + nv / 2] = LANE_ADD(imag, x[v], sum[v + nv / 2]);
    }
}

/* x += conj(a) t. */
INLINE void LOCAL(spread)(int nv, int cx, const T *a, const lane *t, lane *x)
{
    const lane real = LANE(a[0]), imag = LANE(a[cx]);
    EACH(v, nv) x[v] = LANE_ADD(real, t[v], x[v]);
    EACH(v, cx * nv / 2) {
        x[v] = LANE_ADD(imag, t[v + nv / 2], x[v]);
        x[v + nv / 2] = LANE_SUB(imag, t[v], x[v + nv / 2]);
    }
}

/* One row of the tile: the update, the inner product, or one after the other. */
INLINE void LOCAL(entry)(int nv, int cx, int update, int dot, const T *last, const lane *t,
                         const T *next, lane *x, lane *sum)
{
    lane held[4];
    EACH(v, nv) held[v] = x[v];
    if (update) {
        LOCAL(spread)(nv, cx, last, t, held);
        EACH(v, nv) x[v] = held[v];
    }
    if (dot)
        LOCAL(gather)(nv, cx, next, held, sum);
}

/* x += last^H t, then sum = next x, in one pass over the tile, while `ahead` is fetched. */
INLINE void LOCAL(dense_pass)(int nv, int cx, int update, int dot, int64_t l, const T *last,
                              const lane *t, const T *next, const T *ahead, lane *x, lane *sum)
{
    /* Narrow tiles take several entries at a time, to keep four sums in flight. */
    const int group = 4 / nv;
    lane sums[4];
    int64_t j = 0;
    EACH(v, 4) sums[v] = LANE(0);
#if SINGLE_COLUMN && VECTOR_BYTES
    j = NAME(along_row)(cx, update, dot, l, last, t, next, ahead, x, sums);
#endif
    for (; j + group <= l; j += group) {
        PREFETCH(ahead + (j << cx));
        EACH(u, group) LOCAL(entry)(nv, cx, update, dot, last + ((j + u) << cx), t,
                                    next + ((j + u) << cx), x + (j + u) * nv, sums + u * nv);
    }
    for (; j < l; j++)
        LOCAL(entry)(nv, cx, update, dot, last + (j << cx), t, next + (j << cx), x + j * nv, sums);
    if (dot) {
        EACH(v, nv) sum[v] = sums[v];
        EACH(v, 4 - nv) sum[v % nv] += sums[nv + v];
    }
}

/* x += a_i^H t, or sum = a_i x, for a sparse row. */
INLINE void LOCAL(sparse_pass)(int nv, int cx, int update, const tkgk_slice *a, int64_t i,
                               const lane *t, lane *x, lane *sum)
{
    const T *values = a->values;
    const int64_t end = a->indptr[i + 1];
    int64_t k = a->indptr[i];
    /* Each row waits for the one before, so two chains of sums halve most of its time. */
    lane sums[2][4];
    EACH(v, nv) sums[0][v] = sums[1][v] = LANE(0);
    for (; k + 2 <= end; k += 2) {
        EACH(u, 2) LOCAL(entry)(nv, cx, update, !update, values + ((k + u) << cx), t,
                                values + ((k + u) << cx), x + (int64_t)a->indices[k + u] * nv,
                                sums[u]);
    }
    if (k < end)
        LOCAL(entry)(nv, cx, update, !update, values + (k << cx), t, values + (k << cx),
                     x + (int64_t)a->indices[k] * nv, sums[0]);
    EACH(v, !update * nv) sum[v] = sums[0][v] + sums[1][v];
}

/* x += a_i^H t, and t = a_j x, for two sparse rows that share no column. Neither waits for the
 * other, so the stores of one fill the gaps between the loads of the other. */
INLINE void LOCAL(sparse_pair)(int nv, int cx, const tkgk_slice *a, int64_t i, int64_t j, lane *t,
                               lane *x)
{
    const T *last = (const T *)a->values + (a->indptr[i] << cx);
    const T *next = (const T *)a->values + (a->indptr[j] << cx);
    const int32_t *to = a->indices + a->indptr[i], *from = a->indices + a->indptr[j];
    const int64_t updates = a->indptr[i + 1] - a->indptr[i], dots = a->indptr[j + 1] - a->indptr[j];
    const int64_t both = updates < dots ? updates : dots;
    lane sum[4];
    EACH(v, nv) sum[v] = LANE(0);
    for (int64_t k = 0; k < both; k++) {
        LOCAL(gather)(nv, cx, next + (k << cx), x + (int64_t)from[k] * nv, sum);
        LOCAL(entry)(nv, cx, 1, 0, last + (k << cx), t, NULL, x + (int64_t)to[k] * nv, NULL);
    }
    for (int64_t k = both; k < dots; k++)
        LOCAL(gather)(nv, cx, next + (k << cx), x + (int64_t)from[k] * nv, sum);
    for (int64_t k = both; k < updates; k++)
        LOCAL(entry)(nv, cx, 1, 0, last + (k << cx), t, NULL, x + (int64_t)to[k] * nv, NULL);
    EACH(v, nv) t[v] = sum[v];
}

/* Whether one sparse row ends before the other starts. */
INLINE int LOCAL(apart)(const tkgk_slice *a, int64_t i, int64_t j)
{
    const int64_t *p = a->indptr + i, *q = a->indptr + j;
    return a->is_sorted && p[0] < p[1] && q[0] < q[1]
           && ((a->indices[p[1] - 1] < a->indices[q[0]]) | (a->indices[q[1] - 1] < a->indices[p[0]]));
}

/* The dense row at place k of the order, or the last one past its end. */
INLINE const T *LOCAL(dense_row)(int cx, const tkgk_slice *a, const int64_t *order,
                                 int64_t count, int64_t k)
{
    return (const T *)a->values + ((order[k < count ? k : count - 1] * a->l) << cx);
}

/* Turn r = a_i x into the residual of equation i, and return its square, lane by lane. */
INLINE lane LOCAL(residual)(int nv, const tkgk_slice *a, int64_t i, const lane *b, const lane *x,
                            lane *r)
{
    lane square = LANE(0);
    lane rest[4];
    if (b) {
        EACH(v, nv) rest[v] = b[i * nv + v];
    } else {
        EACH(v, nv) rest[v] = LANE(0);
    }
    if (a->damped && x) {
        EACH(v, nv) rest[v] = LANE_SUB(LANE(a->rows[i].diag), x[(a->l + i) * nv + v], rest[v]);
    }
    EACH(v, nv) {
        r[v] = LANE_SUB(LANE(a->rows[i].row_scale), r[v], rest[v]);
        square = LANE_ADD(r[v], r[v], square);
    }
    return square;
}

/* Turn t = a_i x into the multiple of a_i^H that projects x on equation i. */
INLINE void LOCAL(project)(int nv, const tkgk_slice *a, int64_t i, const lane *b, lane *x,
                           lane *t, lane *sums)
{
    const tkgk_row row = a->rows[i];
    const lane square = LOCAL(residual)(nv, a, i, b, x, t);
    const double step = row.inverse * a->relaxation;
    sums[0] = LANE_ADD(square, LANE(row.inverse), sums[0]);
    sums[1] = LANE_ADD(square, LANE(row.weight * row.weight), sums[1]);
    if (a->damped) {
        EACH(v, nv) x[(a->l + i) * nv + v] += t[v] * LANE(step * row.diag);
    }
    EACH(v, nv) t[v] *= LANE(step * row.row_scale);
}

/* In a shuffled order the processor cannot guess the next sparse rows, so name them: first
 * a row's bounds, later its entries, last the rows of the tile that they point to. */
INLINE void LOCAL(look_ahead)(int nv, int cx, const tkgk_slice *a, const int64_t *order,
                              const lane *b, const lane *x)
{
    if (order[16] != order[0] + 16) {
        const T *values = a->values;
        const int64_t start = a->indptr[order[8]], end = a->indptr[order[8] + 1];
        PREFETCH(a->indptr + order[16]);
        PREFETCH(a->rows + order[16]);
        if (b)
            PREFETCH(b + order[16] * nv);
        PREFETCH(a->indices + start);
        PREFETCH(a->indices + end);
        PREFETCH(values + (start << cx));
        PREFETCH(values + ((start + end) / 2 << cx));
        PREFETCH(values + (end << cx));
    }
    if (a->l * nv * (int64_t)sizeof(lane) > 1 << 18)
        for (int64_t k = a->indptr[order[3]]; k < a->indptr[order[3] + 1]; k++) {
            PREFETCH(x + (int64_t)a->indices[k] * nv);
            if (nv * sizeof(lane) > 64)
                PREFETCH(x + (int64_t)a->indices[k] * nv + nv / 2);
        }
}

#if !SINGLE_COLUMN && !defined(NARROW_ISA)
#include "stretches.h"
#endif
#if !SINGLE_COLUMN && VECTOR_BYTES
#include "two_rows.h"
#endif

INLINE void LOCAL(sweep)(int nv, int cx, const tkgk_slice *slice, const int64_t *order,
                         int64_t count, const lane *b, lane *x, const tkgk_ahead *wanted,
                         double *out)
{
    const tkgk_slice a = *slice; /* a copy that stores to x cannot alias */
    lane t[4], sums[2] = {LANE(0), LANE(0)};
    if (IS_SPARSE(a)) {
        const int64_t watched = a.indptr[a.m] > CACHED_ENTRIES ? count - 16 : 0;
        LOCAL(sparse_pass)(nv, cx, 0, &a, order[0], NULL, x, t);
        for (int64_t k = 0; k < count; k++) {
            const int64_t i = order[k], next = order[k + 1 < count ? k + 1 : k];
            if (k < watched)
                LOCAL(look_ahead)(nv, cx, &a, order + k, b, x);
            if (!SINGLE_COLUMN && b && k + 12 < count) {
                PREFETCH(b + order[k + 12] * nv);
                PREFETCH(b + order[k + 12] * nv + nv - 1);
            }
            if (!SINGLE_COLUMN && wanted)
                fetch_ahead(wanted, k);
            LOCAL(project)(nv, &a, i, b, x, t, sums);
            if (!SINGLE_COLUMN && LOCAL(apart)(&a, i, next)) {
                LOCAL(sparse_pair)(nv, cx, &a, i, next, t, x);
            } else {
                LOCAL(sparse_pass)(nv, cx, 1, &a, i, t, x, NULL);
                LOCAL(sparse_pass)(nv, cx, 0, &a, next, NULL, x, t);
            }
        }
    } else {
        int64_t k = 0;
#if !SINGLE_COLUMN && VECTOR_BYTES
        if (TAKES_TWO_ROWS(nv) && a.l >= LEAST_FOR_TWO_ROWS)
            k = LOCAL(sweep_by_twos)(nv, cx, &a, order, count, b, x, sums);
#endif
        const T *row = LOCAL(dense_row)(cx, &a, order, count, k);
        if (k < count)
            LOCAL(dense_pass)(nv, cx, 0, 1, a.l, row, NULL, row, row, x, t);
        for (; k < count; k++) {
            const T *next = LOCAL(dense_row)(cx, &a, order, count, k + 1);
            const T *ahead = LOCAL(dense_row)(cx, &a, order, count, k + 2);
            LOCAL(project)(nv, &a, order[k], b, x, t, sums);
            if (k + 1 < count)
                LOCAL(dense_pass)(nv, cx, 1, 1, a.l, row, t, next, ahead, x, t);
            else
                LOCAL(dense_pass)(nv, cx, 1, 0, a.l, row, t, row, row, x, NULL);
            row = next;
        }
    }
    out[0] += LANE_TOTAL(sums[0]);
    out[1] += LANE_TOTAL(sums[1]);
}

INLINE void LOCAL(apply)(int nv, int cx, const tkgk_slice *slice, const int64_t *order,
                         int64_t count, const lane *b, lane *x, int plain, lane *out, double *sums)
{
    const tkgk_slice a = *slice;
    double distance = 0, weighted = 0;
    for (int64_t k = 0; k < count; k++) {
        const tkgk_row row = a.rows[order[k]];
        lane r[4];
        if (!x) {
            EACH(v, nv) r[v] = LANE(0);
        } else if (IS_SPARSE(a)) {
            LOCAL(sparse_pass)(nv, cx, 0, &a, order[k], NULL, x, r);
        } else {
            const T *entries = LOCAL(dense_row)(cx, &a, order, count, k);
            LOCAL(dense_pass)(nv, cx, 0, 1, a.l, entries, NULL, entries,
                              LOCAL(dense_row)(cx, &a, order, count, k + 1), x, r);
        }
        const double square = LANE_TOTAL(LOCAL(residual)(nv, &a, order[k], b, x, r));
        distance += square * row.inverse;
        weighted += square * row.weight * row.weight;
        if (out) {
            EACH(v, nv) out[k * nv + v] = r[v] * LANE(plain ? 1 : -row.weight);
        }
    }
    sums[0] += distance;
    sums[1] += weighted;
}

INLINE void LOCAL(scatter)(int nv, int cx, const tkgk_slice *slice, const int64_t *order,
                           int64_t count, const lane *r, lane *x)
{
    const tkgk_slice a = *slice;
    for (int64_t k = 0; k < count; k++) {
        const tkgk_row row = a.rows[order[k]];
        lane t[4];
        EACH(v, nv) {
            if (a.damped)
                x[(a.l + order[k]) * nv + v] += r[k * nv + v] * LANE(row.weight * row.diag);
            t[v] = r[k * nv + v] * LANE(row.weight * row.row_scale);
        }
        if (IS_SPARSE(a)) {
            LOCAL(sparse_pass)(nv, cx, 1, &a, order[k], t, x, NULL);
        } else {
            const T *entries = LOCAL(dense_row)(cx, &a, order, count, k);
            LOCAL(dense_pass)(nv, cx, 1, 0, a.l, entries, t, entries,
                              LOCAL(dense_row)(cx, &a, order, count, k + 1), x, NULL);
        }
    }
}

#include "normal_pass.h"

#undef EACH
#undef IS_SPARSE
#undef LANE
#undef LANE_ADD
#undef LANE_SUB
#undef LANE_TOTAL
#undef LOCAL
#undef SINGLE_COLUMN
#undef TAKES_TWO_ROWS
#undef lane
