/* Builds the kernels for each instruction set and number type, and chooses at run time. */
#include <math.h>
#include <stddef.h>
#include <string.h>

#include "tkgk.h"

#define JOIN_(a, b) a##_##b
#define JOIN(a, b) JOIN_(a, b)

#if defined(__GNUC__) && !defined(TKGK_PLAIN_C)
#define HAS_VECTORS 1
#define PREFETCH(address) __builtin_prefetch(address)
#define PREFETCH_FAR(address) __builtin_prefetch(address, 0, 2) /* spares the first cache */
#ifdef TKGK_QUICK_BUILD /* for checks: slower kernels, which compile many times faster */
#define INLINE static inline TARGET
#define UNROLL
#else
#define INLINE static inline __attribute__((always_inline)) TARGET
#ifdef __clang__
#define UNROLL _Pragma("unroll")
#else
#define UNROLL _Pragma("GCC unroll 4")
#endif
#endif
#else
#define HAS_VECTORS 0
#ifdef _MSC_VER
#define INLINE static __forceinline
#else
#define INLINE static inline
#endif
#define PREFETCH(address) ((void)(address))
#define PREFETCH_FAR PREFETCH
#define UNROLL
#endif

/* The compiler fuses these where the instruction set can. */
#define MUL_ADD(a, b, c) ((c) + (a) * (b))
#define MUL_SUB(a, b, c) ((c) - (a) * (b))

enum { CACHED_ENTRIES = 1 << 16 }; /* a sparse slice with more must be fetched from memory */

/* How far ahead a pass over the stored order fetches: entries, for the rows of the tile that they
 * point to, and bytes of the entries themselves. The address may lie past the array. */
enum { ROWS_AHEAD = 12, BYTES_AHEAD = 1024 };
#define PREFETCH_PAST(address, bytes) PREFETCH((const void *)((uintptr_t)(address) + (bytes)))

/* The share of the k-th row of a sweep in fetching the arrays that follow it. */
static inline void fetch_ahead(const tkgk_ahead *ahead, int64_t k)
{
    const int64_t at = k * TKGK_FETCH_BYTES;
    for (int i = 0; i < ahead->count && at < ahead->size; i++) {
        PREFETCH_FAR(ahead->arrays[i] + at);
        PREFETCH_FAR(ahead->arrays[i] + at + TKGK_FETCH_BYTES / 2);
    }
}

/* Plain C: a vector is one number. */
#define ISA plain
#define TARGET
#define VECTOR_BYTES 0
#include "instruction_set.h"

/* What every processor of the family has: SSE2 on x86-64, NEON on aarch64. */
#if HAS_VECTORS
#define ISA baseline
#define TARGET
#define VECTOR_BYTES 16
#include "instruction_set.h"
#endif

#if HAS_VECTORS && defined(__x86_64__)
#define HAS_AVX2 1
#include <immintrin.h>
#define ISA avx2
#define TARGET __attribute__((target("avx2,fma")))
#define VECTOR_BYTES 32
/* Spelled out, since some compilers decline to fuse a chain of sums. */
#define VECTOR_MUL_ADD JOIN(_mm256_fmadd, X86_SUFFIX)
#define VECTOR_MUL_SUB JOIN(_mm256_fnmadd, X86_SUFFIX)
#include "instruction_set.h"
#else
#define HAS_AVX2 0
#endif

const tkgk_isa *tkgk_supported(int index)
{
#if HAS_AVX2
    static const tkgk_isa avx2 = {"avx2", &table_avx2_float, &table_avx2_double};
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && index-- == 0)
        return &avx2;
#endif
#if HAS_VECTORS
    static const tkgk_isa baseline = {"baseline", &table_baseline_float, &table_baseline_double};
    if (index-- == 0)
        return &baseline;
#endif
    static const tkgk_isa plain = {"plain", &table_plain_float, &table_plain_double};
    return index == 0 ? &plain : NULL;
}
