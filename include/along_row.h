/* Template: a dense row against a single column or another row, with the vector's lanes along the row. */
#if VECTOR_BYTES

#if WIDTH == 2
#define PAIRS_SWAPPED 1, 0
#elif WIDTH == 4
#define PAIRS_SWAPPED 1, 0, 3, 2
#elif WIDTH == 8
#define PAIRS_SWAPPED 1, 0, 3, 2, 5, 4, 7, 6
#elif WIDTH == 16
#define PAIRS_SWAPPED 1, 0, 3, 2, 5, 4, 7, 6, 9, 8, 11, 10, 13, 12, 15, 14
#else
#error "the shuffle of pairs is not written for vectors of this width"
#endif

/* Exchange real and imaginary parts. */
INLINE vec NAME(swapped)(vec v)
{
#ifdef __clang__
    return __builtin_shufflevector(v, v, PAIRS_SWAPPED);
#else
    typedef T_INT mask __attribute__((vector_size(VECTOR_BYTES)));
    return __builtin_shuffle(v, (mask){PAIRS_SWAPPED});
#endif
}

#undef PAIRS_SWAPPED

/* As dense_pass in sweep.h, over as many whole blocks of vectors as fit in l entries.
 * Returns the number of entries done. */
INLINE int64_t NAME(along_row)(int cx, int update, int dot, int64_t l, const T *last,
                               const T *t, const T *next, const T *ahead, T *x, T *sum)
{
    const int64_t size = (l << cx) / (4 * WIDTH) * (4 * WIDTH);
    vec sign = SPLAT(1), straight[4], crossed[4];
    for (int i = 1; cx && i < WIDTH; i += 2)
        sign[i] = -1;
    const vec real = sign * SPLAT(update ? t[0] : 0), imag = SPLAT(update && cx ? t[1] : 0);
    UNROLL for (int u = 0; u < 4; u++) straight[u] = crossed[u] = SPLAT(0);

    for (int64_t j = 0; j < size; j += 4 * WIDTH) {
        UNROLL for (int u = 0; u < 4; u++) {
            const int64_t at = j + u * WIDTH;
            vec v = *(vec *)(x + at);
            /* Memory bounds this loop, and serves two streams faster than one. */
            if (u % 2 == 0)
                PREFETCH_FAR(ahead + u / 2 * (size / 2) + j / 2);
            if (update) {
                const vec a = *(const vec *)(last + at);
                v = VECTOR_MUL_ADD(a, real, v);
                if (cx)
                    v = VECTOR_MUL_ADD(NAME(swapped)(a), imag, v);
                *(vec *)(x + at) = v;
            }
            if (dot) {
                const vec a = *(const vec *)(next + at);
                straight[u] = VECTOR_MUL_ADD(a, v, straight[u]);
                if (cx)
                    crossed[u] = VECTOR_MUL_ADD(NAME(swapped)(a), v, crossed[u]);
            }
        }
    }
    if (dot) {
        sum[0] += (T)NAME(total)(sign * ((straight[0] + straight[1]) + (straight[2] + straight[3])));
        if (cx)
            sum[1] += (T)NAME(total)((crossed[0] + crossed[1]) + (crossed[2] + crossed[3]));
    }
    return size >> cx;
}

/* The sum of the lanes by halves, for a caller that waits for it. */
INLINE T NAME(quick_total)(vec v)
{
    typedef T quarter __attribute__((vector_size(16), aligned(T_BYTES)));
    quarter sum = {0}, parts[VECTOR_BYTES / 16];
    memcpy(parts, &v, sizeof v);
    UNROLL for (int i = 0; i < VECTOR_BYTES / 16; i++) sum += parts[i];
#if T_BYTES == 4
    return (sum[0] + sum[1]) + (sum[2] + sum[3]);
#else
    return sum[0] + sum[1];
#endif
}

#endif
