/* Template, within sweep.h: the sweep over a band that is in cache. Each row of one meets an
 * unbroken stretch of the tile, so its entries need no indices. Such a sweep is bound by its count
 * of instructions, so every test that can be made outside the loop is. */
typedef struct {
    const T *values;
    lane *x;
    int64_t size;
} LOCAL(stretch);

INLINE LOCAL(stretch) LOCAL(stretch_of)(int nv, int cx, const tkgk_slice *a, int64_t i, lane *x)
{
    const int64_t start = a->indptr[i];
    return (LOCAL(stretch)){(const T *)a->values + (start << cx),
                            x + (int64_t)a->indices[start] * nv, a->indptr[i + 1] - start};
}

/* x += last^H t, and then t = next x. Unless `next` starts within `last`, it meets only what the
 * update has left behind, and the two go side by side: stores fill the gaps between loads. */
INLINE void LOCAL(stretch_pair)(int nv, int cx, LOCAL(stretch) last, LOCAL(stretch) next, lane *t)
{
    const int must_wait = (size_t)(next.x - last.x) < (size_t)(last.size * nv);
    const int64_t both = must_wait ? 0 : last.size < next.size ? last.size : next.size;
    lane sum[4];
    EACH(v, nv) sum[v] = LANE(0);
    for (int64_t k = 0; k < both; k++) {
        LOCAL(gather)(nv, cx, next.values + (k << cx), next.x + k * nv, sum);
        LOCAL(entry)(nv, cx, 1, 0, last.values + (k << cx), t, NULL, last.x + k * nv, NULL);
    }
    if (2 * both != last.size + next.size) {
        for (int64_t k = both; k < last.size; k++)
            LOCAL(entry)(nv, cx, 1, 0, last.values + (k << cx), t, NULL, last.x + k * nv, NULL);
        for (int64_t k = both; k < next.size; k++)
            LOCAL(gather)(nv, cx, next.values + (k << cx), next.x + k * nv, sum);
    }
    EACH(v, nv) t[v] = sum[v];
}

INLINE void LOCAL(sweep_stretches)(int nv, int cx, int damped, const tkgk_slice *slice,
                                   const int64_t *order, int64_t count, const lane *b, lane *x,
                                   const tkgk_ahead *wanted, double *out)
{
    tkgk_slice a = *slice;
    a.damped = damped; /* now a constant */
    lane t[4], sums[2] = {LANE(0), LANE(0)};
    LOCAL(stretch) last = LOCAL(stretch_of)(nv, cx, &a, order[0], x);
    LOCAL(sparse_pass)(nv, cx, 0, &a, order[0], NULL, x, t);
    for (int64_t k = 0; k + 1 < count; k++) {
        const LOCAL(stretch) next = LOCAL(stretch_of)(nv, cx, &a, order[k + 1], x);
        if (wanted)
            fetch_ahead(wanted, k);
        PREFETCH(b + order[k + 1] * nv);
        PREFETCH(b + order[k + 1] * nv + nv - 1);
        LOCAL(project)(nv, &a, order[k], b, x, t, sums);
        LOCAL(stretch_pair)(nv, cx, last, next, t);
        last = next;
    }
    LOCAL(project)(nv, &a, order[count - 1], b, x, t, sums);
    LOCAL(sparse_pass)(nv, cx, 1, &a, order[count - 1], t, x, NULL);
    out[0] += LANE_TOTAL(sums[0]);
    out[1] += LANE_TOTAL(sums[1]);
}

/* The sweep, if this is such a band under a tile of full width. Returns whether it was. */
static TARGET int NAME(sweep_band)(const tkgk_slice *a, int64_t lanes, const int64_t *order,
                                   int64_t count, const lane *b, lane *x, const tkgk_ahead *wanted,
                                   double *out)
{
    if (!a->is_banded || a->indptr[a->m] > CACHED_ENTRIES || lanes != 4 * WIDTH || !b)
        return 0;
    if (a->is_complex && a->damped)
        LOCAL(sweep_stretches)(4, 1, 1, a, order, count, b, x, wanted, out);
    else if (a->is_complex)
        LOCAL(sweep_stretches)(4, 1, 0, a, order, count, b, x, wanted, out);
    else if (a->damped)
        LOCAL(sweep_stretches)(4, 0, 1, a, order, count, b, x, wanted, out);
    else
        LOCAL(sweep_stretches)(4, 0, 0, a, order, count, b, x, wanted, out);
    return 1;
}
