/* Complex numbers in vector registers, for the C files that name themselves as TEMPLATE.
 *
 * A register holds one number of several neighbouring k-points or lines, its lanes, with the real
 * and imaginary parts in separate registers. TEMPLATE is included once for each precision and size
 * of register. It is compiled for the plainest CPU of its family, and asks the CPU that it runs on
 * for wider instructions.
 */
#ifndef REAL

#include <stdlib.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))

enum { PLAIN, AVX2, AVX512 }; /* as in library.py */

#if defined(__x86_64__)
#define USING(instructions) __attribute__((target(instructions)))
int widest(void)
{
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma"))
        return PLAIN;
    return __builtin_cpu_supports("avx512f") ? AVX512 : AVX2;
}
#else
#define USING(instructions)
int widest(void) { return PLAIN; }
#endif

#if defined(__clang__)
#define SHUFFLE(x, y, ...) __builtin_shufflevector(x, y, __VA_ARGS__)
#else
#define SHUFFLE(x, y, ...) __builtin_shuffle(x, y, (NAME(Mask)){__VA_ARGS__})
#endif

#define EVEN_4 0, 2, 4, 6
#define EVEN_8 EVEN_4, 8, 10, 12, 14
#define EVEN_16 EVEN_8, 16, 18, 20, 22, 24, 26, 28, 30
#define ODD_4 1, 3, 5, 7
#define ODD_8 ODD_4, 9, 11, 13, 15
#define ODD_16 ODD_8, 17, 19, 21, 23, 25, 27, 29, 31
#define JOIN_4(re, im) re, im, re + 1, im + 1
#define JOIN_8(re, im) JOIN_4(re, im), JOIN_4(re + 2, im + 2)
#define JOIN_16(re, im) JOIN_8(re, im), JOIN_8(re + 4, im + 4)
#define PASTE(a, b) a##b
#define SIZED(name, lanes) PASTE(name##_, lanes)

/* EVEN and ODD part real from imaginary in two registers. LOW and HIGH join them again. */
#define EVEN(x, y) SHUFFLE(x, y, SIZED(EVEN, LANES))
#define ODD(x, y) SHUFFLE(x, y, SIZED(ODD, LANES))
#define LOW(re, im) SHUFFLE(re, im, SIZED(JOIN, LANES)(0, LANES))
#define HIGH(re, im) SHUFFLE(re, im, SIZED(JOIN, LANES)(LANES / 2, 3 * LANES / 2))

#define REGISTER (LANES * sizeof(REAL))
#define Lanes NAME(Lanes)
#define Element NAME(Element)

#define REAL float
#define WHOLE int32_t
#define LANES 8
#define NAME(name) name##_single_8
#define INSTRUCTIONS "avx2,fma"
#include "lanes.h"
#define LANES 16
#define NAME(name) name##_single_16
#define INSTRUCTIONS "avx512f"
#include "lanes.h"
#undef REAL
#undef WHOLE

#define REAL double
#define WHOLE int64_t
#define LANES 4
#define NAME(name) name##_double_4
#define INSTRUCTIONS "avx2,fma"
#include "lanes.h"
#define LANES 8
#define NAME(name) name##_double_8
#define INSTRUCTIONS "avx512f"
#include "lanes.h"

#else

typedef REAL Lanes __attribute__((vector_size(REGISTER), aligned(sizeof(REAL)), may_alias));
typedef WHOLE NAME(Mask) __attribute__((vector_size(REGISTER)));
typedef struct { Lanes re, im; } Element;

#include TEMPLATE

#undef LANES
#undef NAME
#undef INSTRUCTIONS
#endif
