/* Template: both number types for one instruction set. Takes ISA, TARGET, VECTOR_BYTES, and the
 * count of vector REGISTERS. */
#ifndef VECTOR_MUL_ADD
#define VECTOR_MUL_ADD MUL_ADD
#define VECTOR_MUL_SUB MUL_SUB
#endif

#define T float
#define T_BYTES 4
#define T_INT int32_t
#define X86_SUFFIX ps
#include "number_type.h"

#define T double
#define T_BYTES 8
#define T_INT int64_t
#define X86_SUFFIX pd
#include "number_type.h"

#undef ISA
#undef NARROW_ISA
#undef REGISTERS
#undef TARGET
#undef VECTOR_BYTES
#undef VECTOR_MUL_ADD
#undef VECTOR_MUL_SUB
