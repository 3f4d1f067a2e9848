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

INLINE void LOCAL(normal_pass)(int nv, int cx, const tkgk_slice *slice, int64_t first, int64_t end,
                               lane *v, double s, double c, lane *u, lane *w, double *sum)
{
    const tkgk_slice a = *slice;
    double total = 0;
    int64_t i = first;
    for (; !SINGLE_COLUMN && !a.indptr && i + 2 <= end; i += 2)
        total += LOCAL(two_dense_rows)(nv, cx, &a, i, v, s, c, u, w);
    for (; i < end; i++) {
        lane t[4];
        EACH(k, nv) t[k] = LANE(0);
        if (a.indptr) {
            if (v)
                LOCAL(sparse_pass)(nv, cx, 0, &a, i, NULL, v, t);
            total += LOCAL(recur)(nv, &a, i, s, c, u, t);
            LOCAL(sparse_pass)(nv, cx, 1, &a, i, t, w, NULL);
        } else {
            const T *row = (const T *)a.values + (i * a.l << cx);
            const T *ahead = i + 1 < a.m ? row + (a.l << cx) : row;
            if (v)
                LOCAL(dense_pass)(nv, cx, 0, 1, a.l, row, NULL, row, ahead, v, t);
            total += LOCAL(recur)(nv, &a, i, s, c, u, t);
            LOCAL(dense_pass)(nv, cx, 1, 0, a.l, row, t, row, ahead, w, NULL);
        }
    }
    *sum += total;
}
