/* Template: a tile times a small square matrix, and the Gram matrix of its lanes. */
#define EACH(v, count) UNROLL for (int v = 0; v < (count); v++)

/* For `group` rows of nv vectors. Each is read whole before it is written. The real and imaginary
 * parts of a complex tile each have `span` vectors, and a triangle of their own. */
INLINE void NAME(mix_rows)(int nv, int span, int shape, int group, const T *x, const vec *matrix,
                           T keep, const vec *y, vec *out)
{
    vec sums[4][4];
    EACH(r, group) EACH(v, nv) sums[r][v] = y ? SPLAT(keep) * y[r * nv + v] : SPLAT(0);
    EACH(u, nv) {
        ROLLED for (int k = u * WIDTH; k < (u + 1) * WIDTH; k++)
            EACH(r, group) {
                const vec entry = SPLAT(x[r * nv * WIDTH + k]);
                EACH(v, nv) if (shape * (v % span - u % span) >= 0)
                    sums[r][v] = VECTOR_MUL_ADD(entry, matrix[k * nv + v], sums[r][v]);
            }
    }
    EACH(r, group) EACH(v, nv) out[r * nv + v] = sums[r][v];
}

INLINE void NAME(mix_vectors)(int nv, int span, int shape, int64_t rows, const T *x,
                              const vec *matrix, T keep, const vec *y, vec *out)
{
    const int group = nv == 4 ? 3 : 4; /* as many sums as 16 registers leave room for */
    int64_t i = 0;
    for (; i + group <= rows; i += group)
        NAME(mix_rows)(nv, span, shape, group, x + i * nv * WIDTH, matrix, keep,
                       y ? y + i * nv : NULL, out + i * nv);
    for (; i < rows; i++)
        NAME(mix_rows)(nv, nv, 0, 1, x + i * nv * WIDTH, matrix, keep, y ? y + i * nv : NULL,
                       out + i * nv);
}

static TARGET void NAME(mix)(int64_t rows, int64_t lanes, int is_complex, int shape, const void *x,
                             const void *matrix, double keep, const void *y, void *out)
{
#define MIX(nv, span, shape) NAME(mix_vectors)(nv, span, shape, rows, x, matrix, (T)keep, y, out)
    if (lanes == 4 * WIDTH && shape == TKGK_UPPER)
        is_complex ? MIX(4, 2, TKGK_UPPER) : MIX(4, 4, TKGK_UPPER);
    else if (lanes == 4 * WIDTH && shape == TKGK_LOWER)
        is_complex ? MIX(4, 2, TKGK_LOWER) : MIX(4, 4, TKGK_LOWER);
    else if (lanes == 4 * WIDTH)
        MIX(4, 4, TKGK_FULL);
    else if (lanes == 2 * WIDTH)
        MIX(2, 2, TKGK_FULL);
    else if (lanes == WIDTH)
        MIX(1, 1, TKGK_FULL);
#undef MIX
    else /* a single column, of one lane or two */
        for (int64_t i = 0; i < rows * lanes; i += lanes) {
            const T *row = (const T *)x + i, *entries = matrix;
            const T first = row[0], second = lanes > 1 ? row[1] : 0;
            for (int64_t j = 0; j < lanes; j++)
                ((T *)out)[i + j] = first * entries[j] + second * entries[(lanes - 1) * lanes + j]
                                    + (y ? (T)keep * ((const T *)y)[i + j] : 0);
        }
}

/* The rows of the Gram matrix for the lanes of vector u, from that vector on. */
INLINE void NAME(gram_rows)(int nv, int u, int64_t rows, const T *x, double *out)
{
    const int lanes = nv * WIDTH, most = nv - u == 4 ? 2 : 4, group = most < WIDTH ? most : WIDTH;
    for (int k = u * WIDTH; k < (u + 1) * WIDTH; k += group) {
        vec sums[4][4];
        EACH(r, group) EACH(v, nv - u) sums[r][v] = SPLAT(0);
        for (const T *row = x; row < x + rows * lanes; row += lanes)
            EACH(r, group) {
                const vec entry = SPLAT(row[k + r]), *others = (const vec *)row + u;
                EACH(v, nv - u) sums[r][v] = VECTOR_MUL_ADD(entry, others[v], sums[r][v]);
            }
        EACH(r, group) EACH(v, nv - u) {
            for (int j = 0; j < WIDTH; j++)
                out[(k + r) * lanes + (u + v) * WIDTH + j] += ELEMENT(sums[r][v], j);
        }
    }
}

INLINE void NAME(gram_of_vectors)(int nv, int64_t rows, const T *x, double *out)
{
    EACH(u, nv) NAME(gram_rows)(nv, u, rows, x, out);
}

static TARGET void NAME(gram)(int64_t rows, int64_t lanes, const void *x, double *sums)
{
    if (lanes == 4 * WIDTH)
        NAME(gram_of_vectors)(4, rows, x, sums);
    else if (lanes == 2 * WIDTH)
        NAME(gram_of_vectors)(2, rows, x, sums);
    else if (lanes == WIDTH)
        NAME(gram_of_vectors)(1, rows, x, sums);
    else
        for (const T *row = x; row < (const T *)x + rows * lanes; row += lanes)
            for (int64_t j = 0; j < lanes * lanes; j++)
                sums[j] += (double)row[j / lanes] * row[j % lanes];
}

#undef EACH
