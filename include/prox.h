/* Template: thresholding and clipping, on flat arrays outside the transform. */
#define SPAN (512 * WIDTH) /* numbers whose sums stay in T */

#if VECTOR_BYTES
typedef T_INT NAME(mask) __attribute__((vector_size(VECTOR_BYTES)));
#define WHERE(test, a, b) \
    ((vec)(((NAME(mask))(test) & (NAME(mask))(a)) | (~(NAME(mask))(test) & (NAME(mask))(b))))
#else
#define WHERE(test, a, b) ((test) ? (a) : (b))
#endif

INLINE vec NAME(clipped)(vec value, vec lower, vec upper)
{
    value = WHERE(value > lower, value, lower);
    return WHERE(value < upper, value, upper);
}

/* The `count` numbers from j, which are a whole vector except at the end. */
INLINE vec NAME(some)(const void *array, int64_t j, int64_t count)
{
    vec v = SPLAT(0);
    if (count == WIDTH)
        return *(const vec *)((const T *)array + j);
    memcpy(&v, (const T *)array + j, (size_t)count * T_BYTES);
    return v;
}

INLINE void NAME(put_some)(T *array, int64_t j, int64_t count, vec v)
{
    if (count == WIDTH)
        *(vec *)(array + j) = v;
    else
        memcpy(array + j, &v, (size_t)count * T_BYTES);
}

INLINE void NAME(shrink_vector)(int each, const tkgk_prox *p, int64_t j, int64_t count, T weight,
                                T t, const T *u, T *z, T *x, T *w, vec *sums)
{
    const vec lower = each ? NAME(some)(p->lower, j, count) : SPLAT(*(const T *)p->lower);
    const vec upper = each ? NAME(some)(p->upper, j, count) : SPLAT(*(const T *)p->upper);
    const vec threshold = SPLAT(weight) * (each ? NAME(some)(p->threshold, j, count)
                                                : SPLAT(*(const T *)p->threshold));
    const vec along = NAME(some)(u, j, count), moved = NAME(some)(z, j, count) + SPLAT(t) * along;
    const vec soft = moved - NAME(clipped)(moved, -threshold, threshold);
    const vec next = NAME(clipped)(soft, lower, upper), change = next - NAME(some)(x, j, count);
    sums[0] += along * change;
    sums[1] += WHERE((next > lower) & (next < upper) & (next != SPLAT(0)), along * along, SPLAT(0));
    if (w) {
        NAME(put_some)(z, j, count, moved);
        NAME(put_some)(x, j, count, next);
        NAME(put_some)(w, j, count, change);
    }
}

INLINE void NAME(shrink_real)(int each, tkgk_prox p, T weight, T t, const T *u, T *z, T *x, T *w,
                              double *sums)
{
    for (int64_t j = 0; j < p.size;) {
        const int64_t end = p.size - j > SPAN ? j + SPAN : p.size;
        vec part[2] = {SPLAT(0), SPLAT(0)};
        for (; j + WIDTH <= end; j += WIDTH)
            NAME(shrink_vector)(each, &p, j, WIDTH, weight, t, u, z, x, w, part);
        if (j < end)
            NAME(shrink_vector)(each, &p, j, (end - j) % WIDTH, weight, t, u, z, x, w, part);
        j = end;
        sums[0] += NAME(total)(part[0]);
        sums[1] += NAME(total)(part[1]);
    }
}

/* A complex number keeps its phase, and its size shrinks. */
INLINE void NAME(shrink_complex)(tkgk_prox p, double weight, T t, const T *u, T *z, T *x, T *w,
                                 double *sums)
{
    for (int64_t j = 0; j < p.size; j += 2) {
        const T moved[2] = {z[j] + t * u[j], z[j + 1] + t * u[j + 1]};
        const double size = sqrt((double)moved[0] * moved[0] + (double)moved[1] * moved[1]);
        const double threshold = weight * ((const T *)p.threshold)[p.each * j];
        const double kept = size > threshold ? 1 - threshold / size : 0;
        if (kept > 0) {
            const double along = ((double)u[j] * moved[0] + (double)u[j + 1] * moved[1]) / size;
            sums[1] += kept * (u[j] * u[j] + u[j + 1] * u[j + 1]) + (1 - kept) * along * along;
        }
        for (int k = 0; k < 2; k++) {
            const T next = kept > 0 ? (T)(kept * moved[k]) : 0, change = next - x[j + k];
            sums[0] += (double)u[j + k] * change;
            if (w) {
                z[j + k] = moved[k];
                x[j + k] = next;
                w[j + k] = change;
            }
        }
    }
}

static TARGET void NAME(shrink)(const tkgk_prox *p, double weight, double t, const void *u, void *z,
                                void *x, void *w, double *sums)
{
    if (p->is_complex)
        NAME(shrink_complex)(*p, weight, (T)t, u, z, x, w, sums);
    else if (p->each)
        NAME(shrink_real)(1, *p, (T)weight, (T)t, u, z, x, w, sums);
    else
        NAME(shrink_real)(0, *p, (T)weight, (T)t, u, z, x, w, sums);
}

INLINE void NAME(clip_vector)(const tkgk_prox *p, int64_t j, int64_t count, T *z, T *x)
{
    const vec lower = p->each ? NAME(some)(p->lower, j, count) : SPLAT(*(const T *)p->lower);
    const vec upper = p->each ? NAME(some)(p->upper, j, count) : SPLAT(*(const T *)p->upper);
    const vec before = NAME(some)(z, j, count);
    const vec moved = NAME(some)(x, j, count) + (before - NAME(clipped)(before, lower, upper));
    NAME(put_some)(z, j, count, moved);
    NAME(put_some)(x, j, count, NAME(clipped)(moved, lower, upper));
}

static TARGET void NAME(clip)(const tkgk_prox *limits, void *z, void *x)
{
    const tkgk_prox p = *limits;
    int64_t j = 0;
    for (; j + WIDTH <= p.size; j += WIDTH)
        NAME(clip_vector)(&p, j, WIDTH, z, x);
    if (j < p.size)
        NAME(clip_vector)(&p, j, (p.size - j) % WIDTH, z, x);
}

INLINE void NAME(steepest_real)(int each, tkgk_prox p, const T *restrict x, const T *restrict g,
                                T *restrict out)
{
    const T *restrict lower = p.lower, *restrict upper = p.upper, *restrict threshold = p.threshold;
    for (int64_t j = 0; j < p.size; j++) {
        const T less = g[j] - threshold[each * j], more = g[j] + threshold[each * j];
        const T least = x[j] > 0 ? more : less, most = x[j] < 0 ? less : more;
        const int falls = (least > 0) & (x[j] > lower[each * j]);
        const int rises = (most < 0) & (x[j] < upper[each * j]);
        out[j] = (falls ? least : 0) + (rises ? most : 0);
    }
}

static TARGET void NAME(steepest)(const tkgk_prox *p, const void *at, const void *gradient,
                                  void *result)
{
    const T *x = at, *g = gradient;
    T *out = result;
    if (!p->is_complex && p->each)
        NAME(steepest_real)(1, *p, x, g, out);
    else if (!p->is_complex)
        NAME(steepest_real)(0, *p, x, g, out);
    for (int64_t j = 0; p->is_complex && j < p->size; j += 2) {
        const double threshold = ((const T *)p->threshold)[p->each * j];
        const double size = sqrt((double)x[j] * x[j] + (double)x[j + 1] * x[j + 1]);
        const double pull = sqrt((double)g[j] * g[j] + (double)g[j + 1] * g[j + 1]);
        for (int k = 0; k < 2; k++) {
            if (size > 0)
                out[j + k] = (T)(g[j + k] + threshold * x[j + k] / size);
            else
                out[j + k] = pull > threshold ? (T)(g[j + k] * (1 - threshold / pull)) : 0;
        }
    }
}

#undef SPAN
#undef WHERE
