/* Template, within sweep.h: a dense sweep that takes two rows in each pass over the tile, and so
 * has half of the loads and stores. The iterates are the same. A pass finds the products of both
 * rows with one x, and the second then gains its share of the first one's move. */

/* Whether the sums and multiples of two rows stay in registers, beside a row of x and an entry. */
#define TAKES_TWO_ROWS(nv) (5 * (nv) + 2 <= REGISTERS)

/* x += last_0^H t_0 + last_1^H t_1, then t_r = next_r x. */
INLINE void LOCAL(pass_of_two)(int nv, int cx, int update, int dot, int64_t l,
                               const T *const *last, const T *const *next, const T *const *ahead,
                               lane (*t)[TKGK_TILE_VECTORS], lane *x)
{
    const int group = nv == 1 ? 2 : 1; /* entries at a time, to keep four sums in flight */
    lane sums[2][TKGK_TILE_VECTORS];
    EACH(r, 2) EACH(v, nv * group) sums[r][v] = LANE(0);
    for (int64_t j = 0; j < l; j += group) {
        PREFETCH_FAR(ahead[j / group % 2] + (j << cx));
        /* A row of x is several lines, which come from the second cache too slowly unless named. */
        EACH(v, VECTOR_BYTES == 64 ? nv : 0) PREFETCH_PAST(x + j * nv + v, BYTES_AHEAD);
        EACH(u, group) {
            if (u && j + u == l)
                break;
            lane held[TKGK_TILE_VECTORS];
            EACH(v, nv) held[v] = x[(j + u) * nv + v];
            EACH(r, 2 * update) LOCAL(spread)(nv, cx, last[r] + ((j + u) << cx), t[r], held);
            EACH(v, nv * update) x[(j + u) * nv + v] = held[v];
            EACH(r, 2 * dot) LOCAL(gather)(nv, cx, next[r] + ((j + u) << cx), held, sums[r] + u);
        }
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
    LOCAL(pass_of_two)(nv, cx, 0, 1, a->l, rows, rows, rows, t, x);
    for (int64_t k = 0; k < even; k += 2) {
        EACH(r, 2) next[r] = LOCAL(dense_row)(cx, a, order, count, k + 2 + r);
        EACH(r, 2) ahead[r] = LOCAL(dense_row)(cx, a, order, count, k + 4 + r);
        NAME(row_overlap)(cx, a->l, rows[1], rows[0], overlap);
        LOCAL(project)(nv, a, order[k], b, x, t[0], sums);
        LOCAL(gather)(nv, cx, overlap, t[0], t[1]);
        LOCAL(project)(nv, a, order[k + 1], b, x, t[1], sums);
        if (k + 2 < even)
            LOCAL(pass_of_two)(nv, cx, 1, 1, a->l, rows, next, ahead, t, x);
        else
            LOCAL(pass_of_two)(nv, cx, 1, 0, a->l, rows, rows, rows, t, x);
        EACH(r, 2) rows[r] = next[r];
    }
    return even;
}
