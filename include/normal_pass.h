/* Template, within sweep.h: u = s A v + c u and w += A^H u, in one pass over the rows of A. Each
 * row is still in cache for its second product. */

/* Turn t = a_i v into the new u_i, and then into the multiple of a_i^H that w gets. */
INLINE double LOCAL(recur)(int nv, const tkgk_slice *a, int64_t i, double s, double c, lane *u,
                           lane *t)
{
    const double scale = a->rows[i].row_scale * a->rows[i].weight;
    lane square = LANE(0);
    EACH(k, nv) {
        const lane next = LANE_ADD(LANE(s * scale), t[k], LANE(c) * u[i * nv + k]);
        square = LANE_ADD(next, next, square);
        u[i * nv + k] = next;
        t[k] = next * LANE(scale);
    }
    return LANE_TOTAL(square);
}

/* The same for the dense rows i and i + 1, which halves the loads and stores of v and w. */
INLINE double LOCAL(two_dense_rows)(int nv, int cx, const tkgk_slice *a, int64_t i, const lane *v,
                                    double s, double c, lane *u, lane *w)
{
    const int64_t pitch = a->l << cx;
    const T *row = (const T *)a->values + i * pitch;
    const T *ahead = i + 3 < a->m ? row + 2 * pitch : row;
    lane t[2][4];
    EACH(k, nv) t[0][k] = t[1][k] = LANE(0);
    for (int64_t j = 0; v && j < a->l; j++) {
        lane held[4];
        EACH(k, nv) held[k] = v[j * nv + k];
        EACH(r, 2) LOCAL(gather)(nv, cx, row + r * pitch + (j << cx), held, t[r]);
    }
    const double square = LOCAL(recur)(nv, a, i, s, c, u, t[0])
                          + LOCAL(recur)(nv, a, i + 1, s, c, u, t[1]);
    for (int64_t j = 0; j < a->l; j++) {
        lane held[4];
        PREFETCH(ahead + (2 * j << cx));
        EACH(k, nv) held[k] = w[j * nv + k];
        EACH(r, 2) LOCAL(spread)(nv, cx, row + r * pitch + (j << cx), t[r], held);
        EACH(k, nv) w[j * nv + k] = held[k];
    }
    return square;
}

INLINE void LOCAL(fetch_row)(int nv, const lane *row)
{
    PREFETCH(row);
    if (nv * sizeof(lane) > 64)
        PREFETCH(row + nv / 2);
}

/* w += conj(a_k) t, for the stored entry k of a sparse A. */
INLINE void LOCAL(add_entry)(int nv, int cx, int is_far, const tkgk_slice *a, int64_t k, lane *t,
                             lane *w)
{
    const T *value = (const T *)a->values + (k << cx);
    if (is_far)
        LOCAL(fetch_row)(nv, w + (int64_t)a->indices[k + ROWS_AHEAD] * nv);
    LOCAL(entry)(nv, cx, 1, 0, value, t, NULL, w + (int64_t)a->indices[k] * nv, NULL);
}

INLINE void LOCAL(add_entries)(int nv, int cx, int is_far, const tkgk_slice *a, int64_t k,
                               int64_t end, lane *t, lane *w)
{
    for (; k + 4 <= end; k += 4)
        EACH(h, 4) LOCAL(add_entry)(nv, cx, is_far, a, k + h, t, w);
    for (; k < end; k++)
        LOCAL(add_entry)(nv, cx, is_far, a, k, t, w);
}

/* The first nv sums get a_i v, for a sparse row. That is bound by its loads: it keeps four sums in
 * flight, and names the entries of A, and under a wide tile the rows of v, early. For one real
 * column, the wait is used to add the row before to w, from its entry `behind` on. */
INLINE void LOCAL(sparse_product)(int nv, int cx, int is_far, const tkgk_slice *a, int64_t i,
                                  lane *v, int64_t *behind, lane *t, lane *w, lane *sums)
{
    const T *values = a->values;
    const int32_t *indices = a->indices;
    const int64_t start = a->indptr[i], end = a->indptr[i + 1], group = 4 / nv;
    int64_t k = v ? start : end;
    EACH(h, 4) sums[h] = LANE(0);
#if SINGLE_COLUMN && VECTOR_BYTES
    if (!cx) { /* v is gathered into short vectors, which takes no moves between their halves */
        enum { SHORT = 16 / T_BYTES };
        typedef T short_vec __attribute__((vector_size(16), aligned(T_BYTES)));
        short_vec sum[2] = {{0}, {0}}, gathered = {0};
        for (; k + 2 * SHORT <= end; k += 2 * SHORT) {
            PREFETCH_PAST(values + k, BYTES_AHEAD);
            PREFETCH_PAST(indices + k, BYTES_AHEAD);
            EACH(r, 2) {
                EACH(h, SHORT) gathered[h] = v[indices[k + r * SHORT + h]];
                sum[r] += *(const short_vec *)(values + k + r * SHORT) * gathered;
            }
            if (*behind + 2 * SHORT <= start) {
                EACH(h, 2 * SHORT) LOCAL(add_entry)(1, 0, 0, a, *behind + h, t, w);
                *behind += 2 * SHORT;
            }
        }
        EACH(h, SHORT) sums[h] = sum[0][h] + sum[1][h];
    }
#else
    (void)behind, (void)t, (void)w;
#endif
    for (; k + group <= end; k += group) {
        if (is_far)
            LOCAL(fetch_row)(nv, v + (int64_t)indices[k + ROWS_AHEAD] * nv);
        EACH(h, group) LOCAL(gather)(nv, cx, values + ((k + h) << cx),
                                     v + (int64_t)indices[k + h] * nv, sums + h * nv);
    }
    for (; k < end; k++)
        LOCAL(gather)(nv, cx, values + (k << cx), v + (int64_t)indices[k] * nv, sums);
    EACH(h, 4 - nv) sums[h % nv] += sums[nv + h];
}

/* Each row goes to w only after the next has been read, so that it need not wait for its own t. */
INLINE double LOCAL(sparse_rows)(int nv, int cx, const tkgk_slice *a, int64_t first, int64_t end,
                                 lane *v, double s, double c, lane *u, lane *w)
{
    int64_t behind = a->indptr[first];
    double square = 0;
    lane sums[4], t[4];
    EACH(h, 4) t[h] = LANE(0);
    for (int64_t i = first; i < end; i++) {
        const int is_wide = nv * sizeof(lane) >= 64;
        const int is_far = is_wide && a->indptr[i + 1] + ROWS_AHEAD <= a->indptr[a->m];
        LOCAL(sparse_product)(nv, cx, is_far, a, i, v, &behind, t, w, sums);
        LOCAL(add_entries)(nv, cx, is_far, a, behind, a->indptr[i], t, w);
        behind = a->indptr[i];
        EACH(h, nv) t[h] = sums[h];
        square += LOCAL(recur)(nv, a, i, s, c, u, t);
    }
    LOCAL(add_entries)(nv, cx, 0, a, behind, a->indptr[end], t, w);
    return square;
}

INLINE void LOCAL(normal_pass)(int nv, int cx, const tkgk_slice *slice, int64_t first, int64_t end,
                               lane *v, double s, double c, lane *u, lane *w, double *sum)
{
    const tkgk_slice a = *slice;
    double total = 0;
    int64_t i = first;
    if (IS_SPARSE(a)) {
        *sum += LOCAL(sparse_rows)(nv, cx, &a, first, end, v, s, c, u, w);
        return;
    }
    for (; !SINGLE_COLUMN && i + 2 <= end; i += 2)
        total += LOCAL(two_dense_rows)(nv, cx, &a, i, v, s, c, u, w);
    for (; i < end; i++) {
        const T *row = (const T *)a.values + (i * a.l << cx);
        const T *ahead = i + 1 < a.m ? row + (a.l << cx) : row;
        lane t[4];
        EACH(k, nv) t[k] = LANE(0);
        if (v)
            LOCAL(dense_pass)(nv, cx, 0, 1, a.l, row, NULL, row, ahead, v, t);
        total += LOCAL(recur)(nv, &a, i, s, c, u, t);
        LOCAL(dense_pass)(nv, cx, 1, 0, a.l, row, t, row, ahead, w, NULL);
    }
    *sum += total;
}
