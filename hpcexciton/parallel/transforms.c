/* Many short FFTs at once, one in each lane of a register, for transforms.py. */
#ifndef REAL

#include <stdint.h>

enum { ROWS, COLUMNS, TO_REAL, FROM_REAL }; /* as in transforms.py */

/* `planes` of `lines` lines, each with n points. Rows lie along memory, and all others across it. */
typedef struct {
    const void *in, *roots; /* roots[j] = exp(-2 pi i j / n), or the conjugate on the way back */
    void *out;
    int64_t kind, n, planes, lines;
    int64_t in_plane, in_row, out_plane, out_row; /* strides, in real numbers */
} Task;

#define UNROLLED _Pragma("GCC unroll 16")
#define TEMPLATE "../parallel/transforms.c"
#include "../native/lanes.h"

#else

#define PLUS(x, y) ((Element){(x).re + (y).re, (x).im + (y).im})
#define MINUS(x, y) ((Element){(x).re - (y).re, (x).im - (y).im})
#define PLUS_I(x, y) ((Element){(x).re - (y).im, (x).im + (y).re}) /* x + iy */
#define MINUS_I(x, y) ((Element){(x).re + (y).im, (x).im - (y).re})

/* The Fourier sum over p points, in place. Points q and p - q share their cosine and sine. */
INLINE void NAME(butterfly)(int p, const REAL *cosine, const REAL *sine, Element *x)
{
    Element sum[4], difference[4], first = x[0], middle = x[p / 2];
    UNROLLED for (int q = 1; 2 * q < p; q++)
        sum[q] = PLUS(x[q], x[p - q]), difference[q] = MINUS(x[q], x[p - q]);
    UNROLLED for (int r = 0; 2 * r <= p; r++) {
        Element even = p % 2 ? first : r % 2 ? MINUS(first, middle) : PLUS(first, middle), odd;
        UNROLLED for (int q = 1; 2 * q < p; q++) {
            const int j = q * r % p;
            if (j == 0)
                even = PLUS(even, sum[q]);
            else if (4 * j != p)
                even.re += cosine[j] * sum[q].re, even.im += cosine[j] * sum[q].im;
            const Element term = {sine[j] * difference[q].re, sine[j] * difference[q].im};
            odd = q == 1 ? term : PLUS(odd, term);
        }
        if (2 * r % p == 0)
            x[r] = even;
        else
            x[r] = PLUS_I(even, odd), x[p - r] = MINUS_I(even, odd);
    }
}

/* One pass of Stockham's FFT, of radix p, after passes whose radices multiply to m. */
INLINE void NAME(pass)(int p, int64_t m, const Task *task, const Element *restrict from, Element *restrict to)
{
    const int64_t part = task->n / p;
    const REAL (*root)[2] = task->roots;
    REAL cosine[7], sine[7];
    UNROLLED for (int j = 0; j < p; j++)
        cosine[j] = root[j * part][0], sine[j] = root[j * part][1];
    for (int64_t j = 0; j < part; j += m)
        for (int64_t k = 0; k < m; k++) {
            Element x[7];
            UNROLLED for (int q = 0; q < p; q++)
                x[q] = from[j + k + q * part];
            NAME(butterfly)(p, cosine, sine, x);
            UNROLLED for (int r = 0; r < p; r++) {
                const REAL *w = root[j * r];
                if (r && j)
                    x[r] = (Element){w[0] * x[r].re - w[1] * x[r].im, w[0] * x[r].im + w[1] * x[r].re};
                to[p * j + r * m + k] = x[r];
            }
        }
}

/* Returns the one of the two buffers that holds the result. */
USING(INSTRUCTIONS) static Element *NAME(passes)(const Task *task, Element *x, Element *y)
{
    for (int64_t m = 1, rest; (rest = task->n / m) > 1;) {
#define PASS(p) if (rest % p == 0) NAME(pass)(p, m, task, x, y), m *= p;
        PASS(6) else PASS(4) else PASS(2) else PASS(3) else PASS(5) else PASS(7)
        Element *done = y;
        y = x, x = done;
    }
    return x;
}

/* A square of LANES registers. Each round moves one bit of the column's number to the row's. */
INLINE void NAME(transpose)(const REAL *from, int64_t from_row, REAL *to, int64_t to_row)
{
    Lanes x[LANES], y[LANES];
    UNROLLED for (int i = 0; i < LANES; i++)
        x[i] = *(const Lanes *)(from + i * from_row);
    UNROLLED for (int round = 1; round < LANES; round *= 2) {
        UNROLLED for (int i = 0; i < LANES / 2; i++)
            y[i] = EVEN(x[2 * i], x[2 * i + 1]), y[i + LANES / 2] = ODD(x[2 * i], x[2 * i + 1]);
        UNROLLED for (int i = 0; i < LANES; i++)
            x[i] = y[i];
    }
    UNROLLED for (int i = 0; i < LANES; i++)
        *(Lanes *)(to + i * to_row) = x[i];
}

INLINE Element NAME(parted)(const REAL *from)
{
    const Lanes *pair = (const Lanes *)from;
    __builtin_prefetch(pair + 4); /* too many rows for the CPU to follow by itself */
    __builtin_prefetch(pair + 5);
    return (Element){EVEN(pair[0], pair[1]), ODD(pair[0], pair[1])};
}

INLINE void NAME(join)(Lanes re, Lanes im, REAL *to)
{
    ((Lanes *)to)[0] = LOW(re, im), ((Lanes *)to)[1] = HIGH(re, im);
}

/* The lines from `first` on. Two real ones, a and b, share a lane as a + ib. */
USING(INSTRUCTIONS) static void NAME(load)(const Task task, const REAL *plane, int64_t first, Element *x)
{
    const int64_t n = task.n, row = task.in_row;
    for (int64_t j = 0; task.kind == ROWS && j < 2 * n; j += LANES) {
        const int64_t at = j + LANES < 2 * n ? j : 2 * n - LANES;
        NAME(transpose)(plane + first * row + at, row, (REAL *)x + at * LANES, LANES);
    }
    for (int64_t j = 0; task.kind == COLUMNS && j < n; j++)
        x[j] = NAME(parted)(plane + j * row + 2 * first);
    for (int64_t j = 0; task.kind == FROM_REAL && j < n; j++)
        x[j] = *(const Element *)(plane + j * row + first);
    for (int64_t j = 0; task.kind == TO_REAL && 2 * j <= n; j++) {
        const REAL *from = plane + j * row + 2 * first;
        const Element a = NAME(parted)(from), b = NAME(parted)(from + 2 * LANES);
        if (j == 0 || 2 * j == n)
            x[j] = (Element){a.re, b.re};
        else
            x[j] = PLUS_I(a, b), x[n - j] = (Element){a.re + b.im, b.re - a.im};
    }
}

USING(INSTRUCTIONS) static void NAME(store)(const Task task, REAL *plane, int64_t first, const Element *x)
{
    const int64_t n = task.n, row = task.out_row;
    for (int64_t j = 0; task.kind == ROWS && j < 2 * n; j += LANES) {
        const int64_t at = j + LANES < 2 * n ? j : 2 * n - LANES;
        NAME(transpose)((const REAL *)x + at * LANES, LANES, plane + first * row + at, row);
    }
    for (int64_t j = 0; task.kind == COLUMNS && j < n; j++)
        NAME(join)(x[j].re, x[j].im, plane + j * row + 2 * first);
    for (int64_t j = 0; task.kind == TO_REAL && j < n; j++)
        *(Element *)(plane + j * row + first) = x[j];
    for (int64_t j = 0; task.kind == FROM_REAL && 2 * j <= n; j++) {
        REAL *to = plane + j * row + 2 * first;
        const Element sum = PLUS(x[j], x[j ? n - j : 0]), difference = MINUS(x[j], x[j ? n - j : 0]);
        NAME(join)(sum.re / 2, difference.im / 2, to);
        NAME(join)(sum.im / 2, difference.re / -2, to + 2 * LANES);
    }
}

/* Returns 1 if there is no memory for its scratch space. */
int NAME(transform)(const Task *task)
{
    const int64_t block = task->kind == ROWS || task->kind == COLUMNS ? LANES : 2 * LANES;
    const int64_t last = task->lines - block;
    Element *x = aligned_alloc(sizeof(Element), 3 * task->n * sizeof(Element));
    if (!x)
        return 1;
    Element *y = x + task->n, *held = y + task->n;
    for (int64_t plane = 0; plane < task->planes; plane++) {
        const REAL *in = (const REAL *)task->in + plane * task->in_plane;
        REAL *out = (REAL *)task->out + plane * task->out_plane;
        /* The last block may overlap the one before, so it is read first and written last. */
        NAME(load)(*task, in, last, held);
        for (int64_t first = 0; first < last; first += block) {
            NAME(load)(*task, in, first, x);
            NAME(store)(*task, out, first, NAME(passes)(task, x, y));
        }
        NAME(store)(*task, out, last, NAME(passes)(task, held, y));
    }
    free(x);
    return 0;
}

#endif
