/* Template: the squared norms of the columns of a slice, in one pass over its rows. */

/* Short dense rows go many at a time, or each sum would wait for the row before. */
INLINE void NAME(short_column_squares)(const T *restrict values, int64_t m, int64_t numbers,
                                       double *restrict sums)
{
    const int64_t span = FOLDED_NUMBERS / numbers * numbers;
    double folded[FOLDED_NUMBERS] = {0};
    for (int64_t left = m * numbers; left > 0; left -= span, values += span)
        for (int64_t j = 0; j < (left < span ? left : span); j++)
            folded[j] += (double)values[j] * values[j];
    for (int64_t start = 0; start < span; start += numbers)
        for (int64_t j = 0; j < numbers; j++)
            sums[j] += folded[start + j];
}

static TARGET void NAME(column_squares)(const tkgk_slice *a, const double *row_scales,
                                        double *restrict sums)
{
    const int64_t parts = 1 + a->is_complex, numbers = parts * a->l;
    const int is_short = 2 * numbers <= FOLDED_NUMBERS && a->m > FOLDED_NUMBERS;
    const int is_folded = is_short && !a->indptr && !row_scales;
    const T *restrict values = a->values;
    memset(sums, 0, numbers * sizeof(double));
    if (is_folded)
        NAME(short_column_squares)(values, a->m, numbers, sums);
    for (int64_t i = 0; i < a->m && !is_folded; i++) {
        const double weight = row_scales ? row_scales[i] * row_scales[i] : 1;
        if (!a->indptr) {
            for (int64_t j = 0; j < numbers; j++, values++)
                sums[j] += weight * *values * *values;
            continue;
        }
        for (int64_t k = a->indptr[i]; k < a->indptr[i + 1]; k++)
            for (int64_t part = 0; part < parts; part++, values++)
                sums[parts * a->indices[k] + part] += weight * *values * *values;
    }
    for (int64_t j = 0; j < a->l && a->is_complex; j++)
        sums[j] = sums[2 * j] + sums[2 * j + 1];
}
