/* Builds the kernels for each instruction set and number type, and chooses at run time. */
#include <math.h>
#include <stddef.h>
#include <string.h>

#include "tkgk.h"

#define JOIN_(a, b) a##_##b
#define JOIN(a, b) JOIN_(a, b)

/* clang-cl has the vector extensions, but does not claim to be GNU C. */
#if (defined(__GNUC__) || defined(__clang__)) && !defined(TKGK_PLAIN_C)
#define HAS_VECTORS 1
#define PREFETCH(address) __builtin_prefetch(address)
#define PREFETCH_FAR(address) __builtin_prefetch(address, 0, 2) /* spares the first cache */
#else
#define HAS_VECTORS 0
#define PREFETCH(address) ((void)(address))
#define PREFETCH_FAR PREFETCH
#endif

/* Kernels unroll into registers only if all is inlined. That makes them slow to compile. */
#if defined(TKGK_QUICK_BUILD) /* for checks */
#define FULL_INLINE inline
#elif HAS_VECTORS
#define FULL_INLINE inline __attribute__((always_inline))
#elif defined(_MSC_VER)
#define FULL_INLINE __forceinline
#else
#define FULL_INLINE inline
#endif

#if defined(TKGK_QUICK_BUILD) || !HAS_VECTORS
#define FULL_UNROLL
#elif defined(__clang__)
#define FULL_UNROLL _Pragma("unroll")
#else
#define FULL_UNROLL _Pragma("GCC unroll 4")
#endif

/* For a loop whose body is long already. Unrolled, it is no faster, and is slow to compile. */
#if defined(__clang__)
#define ROLLED _Pragma("nounroll")
#elif defined(__GNUC__)
#define ROLLED _Pragma("GCC unroll 1")
#else
#define ROLLED
#endif

/* The compiler fuses these where the instruction set can. */
#define MUL_ADD(a, b, c) ((c) + (a) * (b))
#define MUL_SUB(a, b, c) ((c) - (a) * (b))

enum { CACHED_ENTRIES = 1 << 16 }; /* a sparse slice with more must be fetched from memory */

enum { FOLDED_NUMBERS = 64 }; /* sums that are independent enough to keep the adders busy */

enum { LEAST_FOR_TWO_ROWS = 16 };  /* entries in a row, which repay the overlap of each pair */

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

/* Plain C: a vector is one number. Beside vector kernels it is only there to be compared with. */
#if HAS_VECTORS
#define INLINE static __attribute__((noinline, cold, unused))
#else
#define INLINE static FULL_INLINE
#endif
#define UNROLL
#define ISA plain
#define TARGET
#define VECTOR_BYTES 0
#include "instruction_set.h"

#undef INLINE
#undef UNROLL
#define INLINE static FULL_INLINE TARGET
#define UNROLL FULL_UNROLL

/* What every processor of the family has: SSE2 on x86-64, NEON on aarch64. */
#if HAS_VECTORS
#define ISA baseline
#define TARGET
#define VECTOR_BYTES 16
#ifdef __aarch64__
#define REGISTERS 32
#else
#define REGISTERS 16
#endif
#include "instruction_set.h"
#endif

#if HAS_VECTORS && defined(__x86_64__)
#define HAS_X86_SETS 1
#include "x86.h"
#define ISA avx2
#define TARGET __attribute__((target("avx2,fma")))
#define VECTOR_BYTES 32
#define REGISTERS 16
#if NEEDS_INTRINSICS
#define VECTOR_MUL_ADD JOIN(_mm256_fmadd, X86_SUFFIX)
#define VECTOR_MUL_SUB JOIN(_mm256_fnmadd, X86_SUFFIX)
#endif
#include "instruction_set.h"

#define ISA avx512
#define VECTOR_BYTES 64
#define REGISTERS 32
#ifdef TKGK_EMULATE_AVX512 /* for checks: that width, in instructions that any processor has */
#define NARROW_ISA baseline
#define TARGET
#else
#define NARROW_ISA avx2
#define TARGET __attribute__((target("avx512f,avx512vl,avx2,fma") WHOLE_VECTORS))
#if NEEDS_INTRINSICS
#define VECTOR_MUL_ADD JOIN(_mm512_fmadd, X86_SUFFIX)
#define VECTOR_MUL_SUB JOIN(_mm512_fnmadd, X86_SUFFIX)
#endif
#endif
#include "instruction_set.h"
#else
#define HAS_X86_SETS 0
#endif

const tkgk_isa *tkgk_supported(int index)
{
#if HAS_X86_SETS
    static const tkgk_isa avx512 = {"avx512", 1, &table_avx512_float, &table_avx512_double};
    static const tkgk_isa avx2 = {"avx2", 0, &table_avx2_float, &table_avx2_double};
    if (has_avx512() && index-- == 0)
        return &avx512;
    if (has_avx2() && index-- == 0)
        return &avx2;
#endif
#if HAS_VECTORS
    static const tkgk_isa baseline = {"baseline", 0, &table_baseline_float, &table_baseline_double};
    if (index-- == 0)
        return &baseline;
#endif
    static const tkgk_isa plain = {"plain", 0, &table_plain_float, &table_plain_double};
    return index == 0 ? &plain : NULL;
}
