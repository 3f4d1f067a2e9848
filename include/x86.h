/* What an x86-64 processor runs. It asks the processor itself, since __builtin_cpu_supports needs a
 * runtime library that Microsoft's linker is not given. */
#ifndef TKGK_X86_H
#define TKGK_X86_H

#include <cpuid.h>

/* gcc may decline to fuse a chain of sums. clang always does, and clang-cl hides the intrinsics of
 * any set that the whole file is not built for. */
#ifdef __clang__
#define NEEDS_INTRINSICS 0
#define WHOLE_VECTORS , min_vector_width(512)
#else
#define NEEDS_INTRINSICS 1
#define WHOLE_VECTORS
#include <immintrin.h>
#endif

/* Bits of CPUID's leaves 1 and 7, and of the registers whose state the system saves. */
enum { FMA = 1 << 12, OS_SAVES_STATE = 1 << 27, AVX2 = 1 << 5, AVX512_F = 1 << 16 };
enum { YMM_STATE = 0x06, ZMM_STATE = 0xe6 };
#define AVX512_VL (1u << 31)

static int has_features(unsigned wanted, unsigned state)
{
    unsigned a, b, c, d;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & FMA) || !(c & OS_SAVES_STATE))
        return 0;
    __asm__("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    if ((a & state) != state)
        return 0;
    return __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & wanted) == wanted;
}

static int has_avx2(void)
{
    return has_features(AVX2, YMM_STATE);
}

static int has_avx512(void)
{
#ifdef TKGK_EMULATE_AVX512
    return 1;
#else
    return has_features(AVX2 | AVX512_F | AVX512_VL, ZMM_STATE);
#endif
}

#endif
