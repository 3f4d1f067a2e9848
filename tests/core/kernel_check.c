/* Checks every kernel that this processor runs against sweeps and products in C's own complex numbers.
 * It needs no Python, so that it can be cross-compiled and run under emulation. */
#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "platform.h"
#include "tkgk.h"

enum { M = 9, L = 77 }; /* a row has whole blocks of the widest vectors, and some numbers more */
#define RELAXATION 1.25
static int single;

static double draw(void) { return (rand() % 64 - 31.5) / 32; }
static double get(const void *p, int i) { return single ? ((const float *)p)[i] : ((const double *)p)[i]; }

static void put(void *p, int i, double value)
{
    if (single)
        ((float *)p)[i] = (float)value;
    else
        ((double *)p)[i] = value;
}

static double complex entry(const void *p, int at, int imag)
{
    return get(p, at) + (imag ? get(p, at + imag) * I : 0);
}

/* The largest error in one sweep and one step, on a tile of the given shape. */
static double check(const tkgk_kernels *k, int lanes, int cx, int sparse, void *a, void *b, void *x,
                    void *y, void *d)
{
    tkgk_row rows[M];
    int64_t indptr[M + 1] = {0}, order[M];
    int32_t indices[M * L];
    const int columns = lanes >> cx, imag = cx * columns;
    double sums[2] = {0, 0}, delta = 0, moved[2] = {0, 0}, rho = 0, square = 0, worst = 0;
    for (int i = 0; i < 2 * M * L; i++) put(a, i, draw());
    for (int i = 0; i < M * lanes; i++) put(b, i, draw());
    for (int i = 0; i < L * lanes; i++) put(x, i, draw()), put(y, i, get(x, i));
    for (int i = 0; i < M; i++) {
        double norm = 0;
        for (int j = 0; j < L; j++) {
            norm += pow(cabs(entry(a, (i * L + j) << cx, cx)), 2);
            indices[i * L + j] = j;
        }
        rows[i] = (tkgk_row){1, 0, 1 / norm, 1};
        indptr[i + 1] = (i + 1) * L;
        order[i] = i * 4 % M;
    }
    const tkgk_slice slice = {a, sparse ? indptr : NULL, indices, rows, M, L, cx, 0, sparse, RELAXATION, 1};
    k->sweep(&slice, lanes, order, M, b, y, NULL, sums);
    k->products(L * lanes, y, x, d, 0, NULL, NULL, &delta);
    k->advance(L * lanes, 0, NULL, NULL, 0, d, 0.5, x, y, NULL, moved);

    for (int c = 0; c < columns; c++) {
        double complex z[L];
        for (int j = 0; j < L; j++) z[j] = entry(x, j * lanes + c, imag);
        for (int step = 0; step < M; step++) {
            const int i = (int)order[step];
            double complex r = entry(b, i * lanes + c, imag);
            for (int j = 0; j < L; j++) r -= entry(a, (i * L + j) << cx, cx) * z[j];
            const double complex t = RELAXATION * r * rows[i].inverse;
            for (int j = 0; j < L; j++) z[j] += conj(entry(a, (i * L + j) << cx, cx)) * t;
            rho += pow(cabs(r), 2) * rows[i].inverse;
        }
        for (int j = 0; j < L; j++) {
            const double complex start = entry(x, j * lanes + c, imag);
            square += pow(cabs(z[j] - start), 2);
            worst = fmax(worst, cabs((start + z[j]) / 2 - entry(y, j * lanes + c, imag)));
        }
    }
    return worst + fabs(sums[0] / rho - 1) + fabs(delta / square - 1) + fabs(moved[0] / square - 1);
}

/* The largest error in u = 2 A x + u / 2 and w = A^H u, with the A that `check` has drawn. */
static double check_normal_pass(const tkgk_kernels *k, int lanes, int cx, int sparse, void *a,
                                void *u, void *x, void *w, void *old_u)
{
    tkgk_row rows[M];
    int64_t indptr[M + 1] = {0};
    int32_t indices[M * L];
    const int columns = lanes >> cx, imag = cx * columns;
    double sum = 0, square = 0, worst = 0;
    for (int i = 0; i < M * L; i++) indices[i] = i % L;
    for (int i = 0; i < M; i++) rows[i] = (tkgk_row){1, 0, 0, 1}, indptr[i + 1] = (i + 1) * L;
    for (int i = 0; i < M * lanes; i++) put(old_u, i, get(u, i));
    for (int i = 0; i < L * lanes; i++) put(w, i, 0);
    const tkgk_slice slice = {a, sparse ? indptr : NULL, indices, rows, M, L, cx, 0, sparse, RELAXATION, 1};
    k->normal_pass(&slice, lanes, 0, M, x, 2, 0.5, u, w, &sum);

    for (int c = 0; c < columns; c++) {
        double complex z[L] = {0};
        for (int i = 0; i < M; i++) {
            double complex r = entry(old_u, i * lanes + c, imag) / 2;
            for (int j = 0; j < L; j++) r += 2 * entry(a, (i * L + j) << cx, cx) * entry(x, j * lanes + c, imag);
            for (int j = 0; j < L; j++) z[j] += conj(entry(a, (i * L + j) << cx, cx)) * r;
            square += pow(cabs(r), 2);
        }
        for (int j = 0; j < L; j++) worst = fmax(worst, cabs(z[j] - entry(w, j * lanes + c, imag)));
    }
    return worst / sqrt(square) + fabs(sum / square - 1);
}

static int is_platform_sound(void)
{
    const double began = tkgk_seconds();
    int64_t counter = INT32_MAX;
    tkgk_yield();
    const double taken = tkgk_seconds() - began;
    return tkgk_fetch_add(&counter, 2) == INT32_MAX && counter > INT32_MAX && 0 <= taken && taken < 60;
}

/* The largest error in a tile times a matrix of each shape, and in its Gram matrix. */
static double check_mix(const tkgk_kernels *k, int lanes, int cx, void *matrix, void *x, void *y,
                        void *out)
{
    const int columns = lanes >> cx;
    double worst = 0, *sums = calloc((size_t)lanes * lanes, sizeof(double));
    for (int i = 0; i < M * lanes; i++) put(x, i, draw()), put(y, i, draw());
    for (int shape = TKGK_LOWER; shape <= TKGK_UPPER; shape++) {
        for (int i = 0; i < lanes * lanes; i++)
            put(matrix, i, shape * (i % lanes % columns - i / lanes % columns) < 0 ? 0 : draw());
        k->mix(M - 1, lanes, cx, shape, x, matrix, 0.5, y, out);
        for (int i = 0; i < (M - 1) * lanes; i++) {
            double expected = 0.5 * get(y, i);
            for (int j = 0; j < lanes; j++)
                expected += get(x, i - i % lanes + j) * get(matrix, j * lanes + i % lanes);
            worst = fmax(worst, fabs(get(out, i) - expected));
        }
    }
    k->gram(M, lanes, x, sums);
    for (int i = 0; i < lanes; i++)
        for (int j = i; j < lanes; j++) {
            for (int r = 0; r < M; r++)
                sums[i * lanes + j] -= get(x, r * lanes + i) * get(x, r * lanes + j);
            worst = fmax(worst, fabs(sums[i * lanes + j]));
        }
    free(sums);
    return worst;
}

int main(void)
{
    int failed = !is_platform_sound();
    void *arrays[5];
    const int widest = TKGK_TILE_VECTORS * tkgk_supported(0)->for_float->width;
    for (int i = 0; i < 5; i++) arrays[i] = malloc(sizeof(double) * L * (widest + 2 * M));
    const tkgk_isa *isa;
    for (int index = 0; (isa = tkgk_supported(index)); index++) {
        for (int variant = 0; variant < 8; variant++) {
            const int cx = variant & 1, sparse = variant >> 1 & 1;
            single = variant >> 2;
            if (sparse && isa->is_for_wide_tiles)
                continue;
            const tkgk_kernels *k = single ? isa->for_float : isa->for_double;
            const int shapes[] = {1 + cx, k->width << cx, 2 * k->width, TKGK_TILE_VECTORS * k->width};
            for (int s = 0; s < 4; s++) {
                double error = check(k, shapes[s], cx, sparse, arrays[0], arrays[1], arrays[2],
                                     arrays[3], arrays[4]);
                error += check_normal_pass(k, shapes[s], cx, sparse, arrays[0], arrays[1], arrays[2],
                                           arrays[3], arrays[4]);
                error += check_mix(k, shapes[s], cx, arrays[0], arrays[1], arrays[2], arrays[3]);
                failed += !(error < (single ? 1e-5 : 1e-13));
            }
        }
        printf("%s ", isa->name);
    }
    printf("checked, with %d faults\n", failed);
    return failed != 0;
}
