/* Template, within sweep.h: a dense sweep that takes two rows in each pass over the tile, and so
 * has half of the loads and stores. The iterates are the same. A pass finds the products of both
 * rows with one x, and the second then gains its share of the first one's move. */

/* Whether the sums and multiples of two rows stay in registers, beside a row of x and an entry. */
#define TAKES_TWO_ROWS(nv) (5 * (nv) + 2 <= REGISTERS)

/* Row j of the tile, in such a pass. Its products go to the sums from place `at` on. */
INLINE void LOCAL(entry_of_two)(int nv, int cx, int update, int dot, int64_t j,
                                const T *const *last, const T *const *next,
                                lane (*t)[TKGK_TILE_VECTORS], lane *x,
                                lane (*sums)[TKGK_TILE_VECTORS], int at)
{
    lane held[TKGK_TILE_VECTORS];
    /* A row of x is several lines, which come from the second cache too slowly unless named. */
    EACH(v, VECTOR_BYTES == 64 ? nv : 0) PREFETCH_PAST(x + j * nv + v, BYTES_AHEAD);
    EACH(v, nv) held[v] = x[j * nv + v];
    EACH(r, 2 * update) LOCAL(spread)(nv, cx, last[r] + (j << cx), t[r], held);
    EACH(v, nv * update) x[j * nv + v] = held[v];
    EACH(r, 2 * dot) LOCAL(gather)(nv, cx, next[r] + (j << cx), held, sums[r] + at);
}

/* x += last_0^H t_0 + last_1^H t_1, then t_r = next_r x. It also finds overlap = next_1 next_0^H,
 * since the tile will have pushed those rows out of the first cache by its end. */
INLINE void LOCAL(pass_of_two)(int nv, int cx, int update, int dot, int64_t l,
                               const T *const *last, const T *const *next, const T *const *ahead,
                               lane (*t)[TKGK_TILE_VECTORS], lane *x, T *overlap)
{
    const int group = nv == 1 ? 2 : 1; /* entries at a time, to keep four sums in flight */
    const int stretch = WIDTH >> cx;   /* entries in a vector */
    lane sums[2][TKGK_TILE_VECTORS], straight = LANE(0), crossed = LANE(0), sign = LANE(1);
    int64_t j = 0;
    EACH(r, 2) EACH(v, nv * group) sums[r][v] = LANE(0);
    for (; j + stretch <= l; j += stretch) {
        const vec upper = *(const vec *)(next[0] + (j << cx));
        const vec lower = *(const vec *)(next[1] + (j << cx));
        EACH(r, 2) PREFETCH_FAR(ahead[r] + (j << cx));
        straight = LANE_ADD(lower, upper, straight);
        if (cx)
            crossed = LANE_ADD(NAME(swapped)(lower), upper, crossed);
        ROLLED for (int i = 0; i < stretch; i += group) {
            EACH(u, group)
            LOCAL(entry_of_two)(nv, cx, update, dot, j + i + u, last, next, t, x, sums, u);
        }
    }
    for (int i = 1; i < WIDTH; i += 2)
        sign[i] = -1;
    overlap[0] = NAME(quick_total)(straight);
    overlap[1] = NAME(quick_total)(sign * crossed);
    for (; j < l; j++) {
        const T *upper = next[0] + (j << cx), *lower = next[1] + (j << cx);
        overlap[0] += lower[0] * upper[0] + (cx ? lower[1] * upper[1] : 0);
        overlap[1] += cx ? lower[1] * upper[0] - lower[0] * upper[1] : 0;
        LOCAL(entry_of_two)(nv, cx, update, dot, j, last, next, t, x, sums, 0);
    }
    EACH(r, 2 * dot) EACH(v, nv) t[r][v] = group == 2 ? sums[r][0] + sums[r][1] : sums[r][v];
}

/* The sweep over as many of the first rows as make pairs. Returns how many that is. */
INLINE int64_t LOCAL(sweep_by_twos)(int nv, int cx, const tkgk_slice *a, const int64_t *order,
                                    int64_t count, const lane *b, lane *x, lane *sums)
{
    const int64_t even = count & ~(int64_t)1;
    const T *rows[2], *next[2], *ahead[2];
    lane t[2][TKGK_TILE_VECTORS];
    T overlap[2];
    if (!even)
        return 0;
    EACH(r, 2) rows[r] = LOCAL(dense_row)(cx, a, order, count, r);
    LOCAL(pass_of_two)(nv, cx, 0, 1, a->l, rows, rows, rows, t, x, overlap);
    for (int64_t k = 0; k < even; k += 2) {
        EACH(r, 2) next[r] = LOCAL(dense_row)(cx, a, order, count, k + 2 + r);
        EACH(r, 2) ahead[r] = LOCAL(dense_row)(cx, a, order, count, k + 4 + r);
        LOCAL(project)(nv, a, order[k], b, x, t[0], sums);
        LOCAL(gather)(nv, cx, overlap, t[0], t[1]);
        LOCAL(project)(nv, a, order[k + 1], b, x, t[1], sums);
        if (k + 2 < even)
            LOCAL(pass_of_two)(nv, cx, 1, 1, a->l, rows, next, ahead, t, x, overlap);
        else
            LOCAL(pass_of_two)(nv, cx, 1, 0, a->l, rows, rows, rows, t, x, overlap);
        EACH(r, 2) rows[r] = next[r];
    }
    return even;
}
