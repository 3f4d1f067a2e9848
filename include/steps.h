/* The small algebra of each accelerated method.
 *
 * All of them move along U = D + sum_i c_i V_i, the part of the sweep's displacement D that is
 * orthogonal to the k remembered directions V_i, oldest first. Each function takes
 * dots_i = <V_i, D> and delta = ||D||^2, fills c, and returns ||U||^2. */
#ifndef TKGK_STEPS_H
#define TKGK_STEPS_H

#include <math.h>
#include <stdint.h>

/* Algorithm 3: the V_i are orthogonal, with squared norms `norms`. */
static inline double tkgk_gram_schmidt(int64_t k, const double *norms, const double *dots,
                                       double delta, double *c)
{
    for (int64_t i = 0; i < k; i++) {
        c[i] = -dots[i] / norms[i];
        delta += c[i] * dots[i];
    }
    return delta;
}

/* Section 5.1.1: V_i = X^i - X^k, and the inverse of V^T V is tridiagonal in the squared
 * lengths of the steps, norms_i = ||X^{i+1} - X^i||^2 = gamma_i s_i. */
static inline double tkgk_tridiagonal(int64_t k, const double *norms, const double *dots,
                                      double delta, double *c)
{
    double before = 0;
    for (int64_t i = 0; i < k; i++) {
        const double after = (dots[i] - (i + 1 < k ? dots[i + 1] : 0)) / norms[i];
        c[i] = before - after;
        delta += c[i] * dots[i];
        before = after;
    }
    return delta;
}

/* Algorithm 2: V as above. Row i of `gram` starts at i (i + 1) / 2 and holds <V_i, V_i>, then
 * <V_j, V_i> for j < i. Its Cholesky factor replaces it. Returns 0 where that breaks down. */
static inline double tkgk_gram(int64_t k, double *gram, const double *dots, double delta,
                               double *c)
{
    for (int64_t i = 0; i < k; i++) {
        double *diagonal = gram + i * (i + 1) / 2, *row = diagonal + 1;
        c[i] = -dots[i];
        for (int64_t j = 0; j < i; j++) {
            const double *above = gram + j * (j + 1) / 2;
            for (int64_t h = 0; h < j; h++)
                row[j] -= row[h] * above[1 + h];
            row[j] /= above[0];
            *diagonal -= row[j] * row[j];
            c[i] -= row[j] * c[j];
        }
        if (!(*diagonal > 0))
            return 0;
        *diagonal = sqrt(*diagonal);
        c[i] /= *diagonal;
        delta -= c[i] * c[i];
    }
    for (int64_t i = k - 1; i >= 0; i--) {
        const double *diagonal = gram + i * (i + 1) / 2;
        c[i] /= *diagonal;
        for (int64_t j = 0; j < i; j++)
            c[j] -= diagonal[1 + j] * c[i];
    }
    return delta;
}

#endif
