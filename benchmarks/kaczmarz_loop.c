/* The regularised Kaczmarz method, as codes for magnetic particle imaging have it. */
#include <stddef.h>

/* One sweep over A x + damp v = b. A and x are held as real and imaginary parts, b and v as pairs. */
void sweep(size_t m, size_t l, const float *a_re, const float *a_im, const float *inverse_norms,
           float damp, const float *b, float *v, float *restrict x_re, float *restrict x_im)
{
    for (size_t i = 0; i < m; i++, a_re += l, a_im += l) {
        float re = b[2 * i] - damp * v[2 * i], im = b[2 * i + 1] - damp * v[2 * i + 1];
        for (size_t j = 0; j < l; j++) {
            re -= a_re[j] * x_re[j] - a_im[j] * x_im[j];
            im -= a_re[j] * x_im[j] + a_im[j] * x_re[j];
        }
        re *= inverse_norms[i];
        im *= inverse_norms[i];
        v[2 * i] += damp * re;
        v[2 * i + 1] += damp * im;
        for (size_t j = 0; j < l; j++) {
            x_re[j] += a_re[j] * re + a_im[j] * im;
            x_im[j] += a_re[j] * im - a_im[j] * re;
        }
    }
}
