/* Template: the kernels that take a step and extend the basis. They see a tile as a flat array.
 *
 * Sums stay in T for SUM_SPAN numbers at a time and then move to double, so that single
 * precision loses nothing on a long tile. */
#define SUM_SPAN (512 * WIDTH)
#define AT(array, index) (*(vec *)((T *)(array) + (index)))

INLINE void NAME(advance_as)(int stores_iterates, int64_t size, int64_t count, const double *c,
                             void *const *slots, T *d, T step, const T *x, T *next, T *copy,
                             double *sums)
{
    int64_t j = 0;
    while (j + 4 * WIDTH <= size) {
        const int64_t end = size - j > SUM_SPAN ? j + SUM_SPAN : size;
        vec uu[2] = {SPLAT(0), SPLAT(0)}, xx[2] = {SPLAT(0), SPLAT(0)};
        for (; j + 4 * WIDTH <= end; j += 4 * WIDTH) {
            vec u[4], held[4];
            UNROLL for (int v = 0; v < 4; v++) {
                u[v] = AT(d, j + v * WIDTH);
                held[v] = AT(x, j + v * WIDTH);
            }
            for (int64_t i = 0; i < count; i++) {
                UNROLL for (int v = 0; v < 4; v++) {
                    const vec slot = AT(slots[i], j + v * WIDTH);
                    const vec direction = stores_iterates ? slot - held[v] : slot;
                    u[v] = VECTOR_MUL_ADD(SPLAT(c[i]), direction, u[v]);
                }
            }
            UNROLL for (int v = 0; v < 4; v++) {
                const vec moved = VECTOR_MUL_ADD(SPLAT(step), u[v], held[v]);
                AT(d, j + v * WIDTH) = stores_iterates ? held[v] : u[v];
                AT(next, j + v * WIDTH) = moved;
                if (copy)
                    AT(copy, j + v * WIDTH) = moved;
                uu[v % 2] = VECTOR_MUL_ADD(u[v], u[v], uu[v % 2]);
                xx[v % 2] = VECTOR_MUL_ADD(moved, moved, xx[v % 2]);
            }
        }
        sums[0] += NAME(total)(uu[0] + uu[1]);
        sums[1] += NAME(total)(xx[0] + xx[1]);
    }
    for (; j < size; j++) {
        const T held = x[j];
        T u = d[j];
        for (int64_t i = 0; i < count; i++)
            u += (T)c[i] * (((const T *)slots[i])[j] - (stores_iterates ? held : 0));
        d[j] = stores_iterates ? held : u;
        next[j] = held + step * u;
        if (copy)
            copy[j] = next[j];
        sums[0] += (double)u * u;
        sums[1] += (double)next[j] * next[j];
    }
}

static TARGET void NAME(advance)(int64_t size, int64_t count, const double *c,
                                 void *const *slots, int stores_iterates, void *d, double step,
                                 const void *x, void *next, void *copy, double *sums)
{
    if (stores_iterates)
        NAME(advance_as)(1, size, count, c, slots, d, (T)step, x, next, copy, sums);
    else
        NAME(advance_as)(0, size, count, c, slots, d, (T)step, x, next, copy, sums);
}

/* products, for a constant count of at most 4. */
INLINE void NAME(few_products)(int count, int64_t size, const T *a, const T *minus, T *store,
                               void *const *slots, const T *origin, double *norm, double *dots)
{
    const T *basis[4] = {NULL, NULL, NULL, NULL};
    int64_t j = 0;
    UNROLL for (int i = 0; i < count; i++) basis[i] = slots[i];
    while (j + 2 * WIDTH <= size) {
        const int64_t end = size - j > SUM_SPAN ? j + SUM_SPAN : size;
        vec vv[2] = {SPLAT(0), SPLAT(0)}, uv[4][2];
        UNROLL for (int i = 0; i < 4; i++) uv[i][0] = uv[i][1] = SPLAT(0);
        for (; j + 2 * WIDTH <= end; j += 2 * WIDTH) {
            UNROLL for (int h = 0; h < 2; h++) {
                const int64_t at = j + h * WIDTH;
                const vec v = minus ? AT(a, at) - AT(minus, at) : AT(a, at);
                vv[h] = VECTOR_MUL_ADD(v, v, vv[h]);
                UNROLL for (int i = 0; i < count; i++) {
                    const vec u = origin ? AT(basis[i], at) - AT(origin, at) : AT(basis[i], at);
                    uv[i][h] = VECTOR_MUL_ADD(u, v, uv[i][h]);
                }
                if (store)
                    AT(store, at) = v;
            }
        }
        *norm += NAME(total)(vv[0] + vv[1]);
        UNROLL for (int i = 0; i < count; i++) dots[i] += NAME(total)(uv[i][0] + uv[i][1]);
    }
    for (; j < size; j++) {
        const T v = a[j] - (minus ? minus[j] : 0);
        *norm += (double)v * v;
        for (int i = 0; i < count; i++)
            dots[i] += (double)(basis[i][j] - (origin ? origin[j] : 0)) * v;
        if (store)
            store[j] = v;
    }
}

static TARGET void NAME(products)(int64_t size, const void *a, const void *minus, void *store,
                                  int64_t count, void *const *slots, const void *origin,
                                  double *sums)
{
    double *dots = sums + 1, unused = 0;
    for (; count > 4; count -= 4, slots += 4, dots += 4)
        NAME(few_products)(4, size, a, minus, NULL, slots, origin, &unused, dots);
    switch (count) {
    case 0: NAME(few_products)(0, size, a, minus, store, slots, origin, sums, dots); break;
    case 1: NAME(few_products)(1, size, a, minus, store, slots, origin, sums, dots); break;
    case 2: NAME(few_products)(2, size, a, minus, store, slots, origin, sums, dots); break;
    case 3: NAME(few_products)(3, size, a, minus, store, slots, origin, sums, dots); break;
    default: NAME(few_products)(4, size, a, minus, store, slots, origin, sums, dots);
    }
}

static TARGET double NAME(combine)(int64_t size, double a, const void *x, double b, void *y)
{
    double sum = 0;
    int64_t j = 0;
    while (j + 4 * WIDTH <= size) {
        const int64_t end = size - j > SUM_SPAN ? j + SUM_SPAN : size;
        vec yy[4] = {SPLAT(0), SPLAT(0), SPLAT(0), SPLAT(0)};
        for (; j + 4 * WIDTH <= end; j += 4 * WIDTH) {
            UNROLL for (int h = 0; h < 4; h++) {
                const int64_t at = j + h * WIDTH;
                const vec next = VECTOR_MUL_ADD(SPLAT(a), AT(x, at), SPLAT(b) * AT(y, at));
                yy[h] = VECTOR_MUL_ADD(next, next, yy[h]);
                AT(y, at) = next;
            }
        }
        sum += NAME(total)((yy[0] + yy[1]) + (yy[2] + yy[3]));
    }
    for (; j < size; j++) {
        const T next = (T)a * ((const T *)x)[j] + (T)b * ((T *)y)[j];
        sum += (double)next * next;
        ((T *)y)[j] = next;
    }
    return sum;
}

static TARGET void NAME(rotate)(int64_t size, double c, double s, void *x, void *y)
{
    int64_t j = 0;
    for (; j + WIDTH <= size; j += WIDTH) {
        const vec first = AT(x, j), second = AT(y, j);
        AT(x, j) = VECTOR_MUL_ADD(SPLAT(s), second, SPLAT(c) * first);
        AT(y, j) = VECTOR_MUL_SUB(SPLAT(s), first, SPLAT(c) * second);
    }
    for (; j < size; j++) {
        const T first = ((T *)x)[j], second = ((T *)y)[j];
        ((T *)x)[j] = (T)c * first + (T)s * second;
        ((T *)y)[j] = (T)c * second - (T)s * first;
    }
}

#undef AT
#undef SUM_SPAN
