/* Template: tiny dense slices by modified Gram-Schmidt, with one slice in each lane of a vector.
 *
 * It factorises M = [A; damp I], or for a wide A, M = [A^H; damp I]. M = Q R, where R is unit upper
 * triangular and Q has orthogonal columns. Matrices are stored by columns. */

typedef struct {
    pair *a, *q, *r;
    vec *inverses; /* of the squared norms of Q's columns */
    vec damp;
    int64_t m, l, side, length, height; /* the shorter side of A, the longer one, and M's rows */
} NAME(tiny_qr);

/* y -= c x. */
INLINE void NAME(tiny_subtract)(int64_t count, pair c, const pair *x, pair *y)
{
    for (int64_t i = 0; i < count; i++) {
        y[i].re = VECTOR_MUL_ADD(c.im, x[i].im, VECTOR_MUL_SUB(c.re, x[i].re, y[i].re));
        y[i].im = VECTOR_MUL_SUB(c.im, x[i].re, VECTOR_MUL_SUB(c.re, x[i].im, y[i].im));
    }
}

INLINE pair NAME(tiny_times)(pair x, vec factor)
{
    const pair product = {x.re * factor, x.im * factor};
    return product;
}

INLINE vec NAME(tiny_square)(int64_t count, const pair *x)
{
    vec re = SPLAT(0), im = SPLAT(0);
    for (int64_t i = 0; i < count; i++) {
        re = VECTOR_MUL_ADD(x[i].re, x[i].re, re);
        im = VECTOR_MUL_ADD(x[i].im, x[i].im, im);
    }
    return re + im;
}

/* From row-major slices of so many rows, to the top of columns of m. */
INLINE void NAME(tiny_load)(const tkgk_tiny *s, const void *const *slices, int64_t rows,
                            int64_t columns, pair *out)
{
    for (int64_t i = 0, at = 0; i < rows; i++)
        for (int64_t j = 0; j < columns; j++, at += s->parts) {
            pair entry = {SPLAT(0), SPLAT(0)};
            for (int k = 0; k < WIDTH; k++)
                ELEMENT(entry.re, k) = ((const T *)slices[k])[at];
            for (int k = 0; k < WIDTH && s->parts == 2; k++)
                ELEMENT(entry.im, k) = ((const T *)slices[k])[at + 1];
            out[j * s->m + i] = entry;
        }
}

/* The rows of column k of Q that can be other than zero. */
INLINE int64_t NAME(tiny_rows)(const NAME(tiny_qr) *f, int64_t k)
{
    return f->height > f->length ? f->length + k + 1 : f->length;
}

/* Leaves v with the inner product `wanted` with column k of Q. Returns the multiple taken off. */
INLINE pair NAME(tiny_project)(const NAME(tiny_qr) *f, int64_t k, pair wanted, pair *v)
{
    const pair *column = f->q + k * f->height;
    const pair dot = NAME(pair_dot)(NAME(tiny_rows)(f, k), column, 1, 1, v, 1);
    const pair excess = {dot.re - wanted.re, dot.im - wanted.im};
    const pair share = NAME(tiny_times)(excess, f->inverses[k]);
    NAME(tiny_subtract)(NAME(tiny_rows)(f, k), share, column, v);
    return share;
}

INLINE void NAME(tiny_factorise)(const NAME(tiny_qr) *f)
{
    const pair zero = {SPLAT(0), SPLAT(0)};
    for (int64_t k = 0; k < f->side; k++) {
        pair *column = f->q + k * f->height;
        for (int64_t i = 0; i < f->length; i++) {
            column[i] = f->m < f->l ? f->a[i * f->m + k] : f->a[k * f->m + i];
            column[i].im = f->m < f->l ? -column[i].im : column[i].im;
        }
        for (int64_t i = f->length; i < f->height; i++) {
            column[i].re = i == f->length + k ? f->damp : zero.re;
            column[i].im = zero.im;
        }
    }
    for (int64_t k = 0; k < f->side; k++) {
        f->inverses[k] = SPLAT(1) / NAME(tiny_square)(NAME(tiny_rows)(f, k), f->q + k * f->height);
        for (int64_t j = k + 1; j < f->side; j++)
            f->r[j * f->side + k] = NAME(tiny_project)(f, k, zero, f->q + j * f->height);
    }
}

/* y = R^-1 y. */
INLINE void NAME(tiny_divide)(const NAME(tiny_qr) *f, pair *y)
{
    for (int64_t k = f->side - 1; k > 0; k--)
        NAME(tiny_subtract)(k, y[k], f->r + k * f->side, y);
}

/* y = R^-H y. */
INLINE void NAME(tiny_divide_by_adjoint)(const NAME(tiny_qr) *f, pair *y)
{
    for (int64_t k = 1; k < f->side; k++) {
        const pair known = NAME(pair_dot)(k, f->r + k * f->side, 1, 1, y, 1);
        y[k].re -= known.re;
        y[k].im -= known.im;
    }
}

/* A step of inverse iteration from the probe, as tkgk_estimate describes. */
INLINE void NAME(tiny_estimate)(const tkgk_tiny *s, const NAME(tiny_qr) *f, pair *v,
                                tkgk_estimate *found)
{
    vec norm_sq = SPLAT(0), scaled_norm_sq = SPLAT(0), spread = SPLAT(0), scaled_sq = SPLAT(0);
    for (int64_t j = 0; j < f->l; j++) {
        const vec square = NAME(tiny_square)(f->m, f->a + j * f->m);
        const vec scale = SPLAT(s->column_sizes[j]) + f->damp;
        norm_sq += square;
        scaled_norm_sq += square / (scale * scale);
    }
    for (int64_t k = 0; k < f->side; k++) {
        v[k].re = SPLAT(s->probe[k]) * (SPLAT(s->column_sizes[k]) + f->damp);
        v[k].im = SPLAT(0);
    }
    NAME(tiny_divide_by_adjoint)(f, v);
    for (int64_t k = 0; k < f->side; k++)
        spread += NAME(tiny_square)(1, v + k) * f->inverses[k];
    for (int64_t k = 0; k < f->side; k++) /* dividing by the spread keeps the squares in range */
        v[k] = NAME(tiny_times)(v[k], f->inverses[k] / spread);
    NAME(tiny_divide)(f, v);
    const vec plain_sq = NAME(tiny_square)(f->side, v);
    for (int64_t k = 0; k < f->side; k++) {
        v[k] = NAME(tiny_times)(v[k], SPLAT(s->column_sizes[k]) + f->damp);
        scaled_sq += NAME(tiny_square)(1, v + k);
    }
    for (int k = 0; k < WIDTH; k++) {
        const double first = ELEMENT(spread, k);
        const tkgk_estimate estimate = {
            ELEMENT(norm_sq, k), ELEMENT(scaled_norm_sq, k), 1 / (first * ELEMENT(plain_sq, k)),
            1 / (first * ELEMENT(scaled_sq, k)), first};
        found[k] = estimate;
    }
}

/* Corrects x for its residual, which v holds, and leaves the new one there. y is scratch. */
INLINE void NAME(tiny_correct)(const NAME(tiny_qr) *f, const pair *b, pair *x, pair *v, pair *y)
{
    const pair zero = {SPLAT(0), SPLAT(0)}, minus_one = {SPLAT(-1), SPLAT(0)};
    if (f->m < f->l) { /* the solution of least norm to M^H v = b */
        memcpy(y, v, f->m * sizeof(pair));
        memset(v, 0, f->height * sizeof(pair));
        NAME(tiny_divide_by_adjoint)(f, y);
        for (int64_t k = f->side - 1; k >= 0; k--)
            NAME(tiny_project)(f, k, y[k], v);
    } else {
        for (int64_t i = f->m; i < f->height; i++)
            v[i] = NAME(tiny_times)(x[i - f->m], -f->damp);
        for (int64_t k = 0; k < f->side; k++)
            y[k] = NAME(tiny_project)(f, k, zero, v);
        NAME(tiny_divide)(f, y);
    }
    NAME(tiny_subtract)(f->l, minus_one, f->m < f->l ? v : y, x);
    for (int64_t i = 0; i < f->m; i++)
        v[i] = b[i];
    for (int64_t k = 0; k < f->l; k++)
        NAME(tiny_subtract)(f->m, x[k], f->a + k * f->m, v);
}

/* ||A^H r - damp^2 x||^2. */
INLINE vec NAME(tiny_gradient)(const NAME(tiny_qr) *f, const pair *r, vec damp, const pair *x)
{
    vec sum = SPLAT(0);
    for (int64_t k = 0; k < f->l; k++) {
        pair entry = NAME(pair_dot)(f->m, f->a + k * f->m, 1, 1, r, 1);
        entry.re -= damp * damp * x[k].re;
        entry.im -= damp * damp * x[k].im;
        sum += NAME(tiny_square)(1, &entry);
    }
    return sum;
}

INLINE int NAME(tiny_any_below)(vec values, vec bounds)
{
    int count = 0;
    for (int k = 0; k < WIDTH; k++)
        count += ELEMENT(values, k) < ELEMENT(bounds, k);
    return count;
}

static TARGET void NAME(tiny_solve)(const tkgk_tiny *s, void *scratch, tkgk_estimate *found,
                                    tkgk_sums *sums)
{
    const int64_t m = s->m, l = s->l, p = s->p, side = m < l ? m : l, length = m + l - side;
    const int64_t height = length + (s->is_damped ? side : 0);
    pair *a = scratch, *q = a + m * l, *r = q + height * side, *b = r + side * side;
    pair *x = b + m * p, *v = x + l, *y = v + height;
    NAME(tiny_qr) f = {a, q, r, (vec *)(y + side), SPLAT(0), m, l, side, length, height};
    for (int k = 0; k < WIDTH; k++)
        ELEMENT(f.damp, k) = (T)s->damps[k];
    NAME(tiny_load)(s, s->a, m, l, a);
    for (int64_t i = 0; i < m && s->row_scales; i++)
        for (int64_t j = 0; j < l; j++)
            a[j * m + i] = NAME(tiny_times)(a[j * m + i], SPLAT(s->row_scales[i]));
    if (s->b_rows < m)
        memset(b, 0, m * p * sizeof(pair));
    NAME(tiny_load)(s, s->b, s->b_rows, p, b);
    NAME(tiny_factorise)(&f);
    NAME(tiny_estimate)(s, &f, v, found);

    memset(sums, 0, WIDTH * sizeof(tkgk_sums));
    for (int64_t j = 0; j < p; j++, b += m) {
        vec b_sq = NAME(tiny_square)(m, b), residual_sq = b_sq;
        vec reference_sq = SPLAT(0), gradient_sq = SPLAT(0);
        memset(x, 0, l * sizeof(pair));
        memcpy(v, b, m * sizeof(pair));
        for (int round = 0; round < 2; round++) {
            NAME(tiny_correct)(&f, b, x, v, y);
            residual_sq = NAME(tiny_square)(s->b_rows, v);
            if (m <= l || !NAME(tiny_any_below)(residual_sq, SPLAT(s->close_fit_sq) * b_sq))
                break;
        }
        if (s->is_fit) {
            reference_sq = NAME(tiny_gradient)(&f, b, SPLAT(0), x);
            gradient_sq = NAME(tiny_gradient)(&f, v, f.damp, x);
        }
        const vec x_sq = NAME(tiny_square)(l, x);
        for (int k = 0; k < WIDTH; k++) {
            sums[k].b_sq += ELEMENT(b_sq, k);
            sums[k].residual_sq += ELEMENT(residual_sq, k);
            sums[k].reference_sq += ELEMENT(reference_sq, k);
            sums[k].gradient_sq += ELEMENT(gradient_sq, k);
            sums[k].x_sq += ELEMENT(x_sq, k);
            for (int64_t i = 0; i < l; i++) {
                T *entry = (T *)s->x[k] + (i * p + j) * s->parts;
                entry[s->parts - 1] = ELEMENT(x[i].im, k);
                entry[0] = ELEMENT(x[i].re, k);
            }
        }
    }
}
