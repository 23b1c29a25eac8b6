/* Single passes over long arrays, for elementwise.py. The compiler vectorises them. */
#ifndef REAL

#include <stdint.h>

#define TEMPLATE "elementwise.c"
#include "lanes.h"

#else

/* Complex values times real weights. */
USING(INSTRUCTIONS) void NAME(scale)(REAL *restrict values, const REAL *restrict weight, int64_t count)
{
    for (int64_t e = 0; e < count; e++)
        values[2 * e] *= weight[e], values[2 * e + 1] *= weight[e];
}

USING(INSTRUCTIONS) void NAME(add_multiple)(REAL *restrict values, const REAL *restrict others, int64_t count, double factor)
{
    for (int64_t e = 0; e < count; e++)
        values[e] += (REAL)factor * others[e];
}

#endif
