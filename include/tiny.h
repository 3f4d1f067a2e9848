/* Template: tiny dense slices by modified Gram-Schmidt, with one slice in each lane of a vector.
 *
 * [A B] = Q [R Y], where R is unit upper triangular and Q has orthogonal columns. Then R X = Y.
 * Matrices are stored by columns. */

/* y -= c x. */
INLINE void NAME(tiny_subtract)(int64_t count, pair c, const pair *x, pair *y)
{
    for (int64_t i = 0; i < count; i++) {
        y[i].re = VECTOR_MUL_ADD(c.im, x[i].im, VECTOR_MUL_SUB(c.re, x[i].re, y[i].re));
        y[i].im = VECTOR_MUL_SUB(c.im, x[i].re, VECTOR_MUL_SUB(c.re, x[i].im, y[i].im));
    }
}

INLINE vec NAME(tiny_square)(int64_t count, const pair *x)
{
    return NAME(pair_dot)(count, x, 1, 1, x, 1).re;
}

/* y = R^-1 y. */
INLINE void NAME(tiny_divide)(int64_t l, const pair *r, pair *y)
{
    for (int64_t k = l - 1; k > 0; k--)
        NAME(tiny_subtract)(k, y[k], r + k * l, y);
}

/* From row-major slices of m rows. Spare lanes repeat the last slice. */
INLINE void NAME(tiny_load)(const tkgk_tiny *s, const T *slices, int64_t columns, pair *out)
{
    for (int k = 0; k < WIDTH; k++) {
        const T *entry = slices + (k < s->count ? k : s->count - 1) * s->m * columns * s->parts;
        for (int64_t i = 0; i < s->m; i++)
            for (int64_t j = 0; j < columns; j++, entry += s->parts) {
                ELEMENT(out[j * s->m + i].re, k) = entry[0];
                ELEMENT(out[j * s->m + i].im, k) = s->parts == 2 ? entry[1] : 0;
            }
    }
}

/* The square of about the least singular value, by a step of inverse iteration from `probe`.
 * A^H A is R^H D R, where `inverses` has the inverse of D in its real parts. */
INLINE vec NAME(tiny_least)(const tkgk_tiny *s, const pair *r, const pair *inverses, pair *v)
{
    vec first = SPLAT(0);
    for (int64_t k = 0; k < s->l; k++) {
        const pair known = NAME(pair_dot)(k, r + k * s->l, 1, 1, v, 1);
        v[k].re = SPLAT(((const T *)s->probe)[k * s->parts]) - known.re;
        v[k].im = -known.im;
    }
    for (int64_t k = 0; k < s->l; k++) {
        first += NAME(tiny_square)(1, v + k) * inverses[k].re;
        v[k].re *= inverses[k].re;
        v[k].im *= inverses[k].re;
    }
    NAME(tiny_divide)(s->l, r, v);
    return first / NAME(tiny_square)(s->l, v);
}

static TARGET void NAME(tiny_solve)(const tkgk_tiny *s, void *scratch, tkgk_findings *found)
{
    const int64_t m = s->m, l = s->l, p = s->p;
    pair *a = scratch, *b = a + m * l, *q = b + m * p, *r = q + m * (l + p), *y = r + l * l;
    pair *inverses = y + l * p;
    NAME(tiny_load)(s, s->a, l, a);
    NAME(tiny_load)(s, s->b, p, b);
    memcpy(q, a, m * (l + p) * sizeof(pair));
    for (int64_t k = 0; k < l; k++) {
        inverses[k].re = SPLAT(1) / NAME(tiny_square)(m, q + k * m);
        for (int64_t j = k + 1; j < l + p; j++) {
            const pair dot = NAME(pair_dot)(m, q + k * m, 1, 1, q + j * m, 1);
            const pair share = {dot.re * inverses[k].re, dot.im * inverses[k].re};
            NAME(tiny_subtract)(m, share, q + k * m, q + j * m);
            r[j * l + k] = share;
        }
    }

    const vec a_norm_sq = NAME(tiny_square)(m * l, a), b_norm_sq = NAME(tiny_square)(m * p, b);
    for (int64_t j = 0; j < p; j++) {
        NAME(tiny_divide)(l, r, y + j * l);
        for (int64_t k = 0; k < l; k++)
            NAME(tiny_subtract)(m, y[j * l + k], a + k * m, b + j * m);
    }
    const vec residual = NAME(tiny_square)(m * p, b), least = NAME(tiny_least)(s, r, inverses, q);

    T *x = s->x;
    for (int k = 0; k < WIDTH && k < s->count; k++) {
        const double value = sqrt(ELEMENT(least, k));
        const tkgk_findings findings = {ELEMENT(a_norm_sq, k), ELEMENT(b_norm_sq, k),
                                        ELEMENT(residual, k), value, value, 0, 0};
        found[k] = findings;
        for (int64_t i = 0; i < l; i++)
            for (int64_t j = 0; j < p; j++, x += s->parts) {
                x[s->parts - 1] = ELEMENT(y[j * l + i].im, k);
                x[0] = ELEMENT(y[j * l + i].re, k);
            }
    }
}
