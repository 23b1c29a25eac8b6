/* The loops of one evaluation of the equation of motion, for commutator.py, which documents them.
 *
 * As in bse/products.c, a vector register holds one matrix element at neighbouring k-points, with
 * the real and imaginary parts apart, and the CPU is asked at run time for wider instructions.
 */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define LANES 4

#if defined(__x86_64__)
#define WIDE __attribute__((target("avx2,fma")))
#define IS_WIDE (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#else
#define WIDE
#define IS_WIDE 0
#endif

typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef int64_t Mask __attribute__((vector_size(8 * LANES)));
typedef struct { Lanes re, im; } Element;

#if defined(__clang__)
#define SHUFFLE(x, y, ...) __builtin_shufflevector(x, y, __VA_ARGS__)
#else
#define SHUFFLE(x, y, ...) __builtin_shuffle(x, y, (Mask){__VA_ARGS__})
#endif
/* These part real from imaginary, and join them again. The lanes' order between does not matter. */
#define EVEN(x, y) SHUFFLE(x, y, 0, 4, 2, 6)
#define ODD(x, y) SHUFFLE(x, y, 1, 5, 3, 7)

enum { ONCE, TWICE, PURIFY }; /* as in commutator.py */

typedef struct {
    const double *a, *b; /* upper triangles, (element, k), as is `out` */
    double *out;
    int64_t n, points, what;
    double keep, scale;
} Task;

/* The whole Hermitian matrix at `count` k-points. */
INLINE void load(int64_t n, const double *from, int64_t points, int64_t count, Element *to)
{
    for (int64_t g = 0; g < n; g++)
        for (int64_t h = g; h < n; h++, from += 2 * points) {
            Lanes pair[2] = {{0}};
            __builtin_prefetch(from + 4 * LANES); /* too many rows for the CPU to follow itself */
            if (count == LANES)
                pair[0] = ((const Lanes *)from)[0], pair[1] = ((const Lanes *)from)[1];
            else
                memcpy(pair, from, 16 * count);
            const Lanes re = EVEN(pair[0], pair[1]), im = g == h ? (Lanes){0} : ODD(pair[0], pair[1]);
            to[g * n + h] = (Element){re, im};
            to[h * n + g] = (Element){re, -im};
        }
}

/* One or two rows and columns of x y, which stay in registers while they are summed. */
INLINE void tile(int rows, int columns, int64_t n, const Element *x, const Element *y, Element *out)
{
    Lanes re[2][2] = {{{0}}}, im[2][2] = {{{0}}};
    for (int64_t j = 0; j < n; j++)
        for (int r = 0; r < rows; r++)
            for (int c = 0; c < columns; c++) {
                const Element *p = x + r * n + j, *q = y + j * n + c;
                re[r][c] += p->re * q->re;
                im[r][c] += p->re * q->im;
                re[r][c] -= p->im * q->im;
                im[r][c] += p->im * q->re;
            }
    for (int r = 0; r < rows; r++)
        for (int c = 0; c < columns; c++)
            out[r * n + c] = (Element){re[r][c], im[r][c]};
}

INLINE void strip(int rows, int64_t n, const Element *x, const Element *y, Element *out)
{
    for (int64_t c = 0; c + 2 <= n; c += 2)
        tile(rows, 2, n, x, y + c, out + c);
    if (n % 2)
        tile(rows, 1, n, x, y + n - 1, out + n - 1);
}

INLINE void multiply(int64_t n, const Element *x, const Element *y, Element *z)
{
    for (int64_t r = 0; r + 2 <= n; r += 2)
        strip(2, n, x + r * n, y, z + r * n);
    if (n % 2)
        strip(1, n, x + (n - 1) * n, y, z + (n - 1) * n);
}

/* y becomes -i[x, y], which is -i(z - z^H) with z = x y. */
INLINE void commute_lanes(int64_t n, const Element *x, Element *y, Element *z)
{
    multiply(n, x, y, z);
    for (int64_t g = 0; g < n; g++)
        for (int64_t h = g; h < n; h++) {
            const Element *upper = z + g * n + h, *lower = z + h * n + g;
            const Lanes re = upper->im + lower->im, im = lower->re - upper->re;
            y[g * n + h] = (Element){re, im};
            y[h * n + g] = (Element){re, -im};
        }
}

/* y becomes 3 x^2 - 2 x^3. */
INLINE void purify_lanes(int64_t n, const Element *x, Element *y, Element *z)
{
    multiply(n, x, x, z);
    multiply(n, x, z, y);
    for (int64_t e = 0; e < n * n; e++)
        y[e] = (Element){3 * z[e].re - 2 * y[e].re, 3 * z[e].im - 2 * y[e].im};
}

INLINE void store(const Task *task, int64_t n, double *to, int64_t count, const Element *from)
{
    for (int64_t g = 0; g < n; g++)
        for (int64_t h = g; h < n; h++, to += 2 * task->points) {
            const Lanes re = task->scale * from[g * n + h].re, im = task->scale * from[g * n + h].im;
            const Lanes pair[2] = {EVEN(re, im), ODD(re, im)};
            __builtin_prefetch(to + 4 * LANES, 1);
            if (count == LANES)
                for (int half = 0; half < 2; half++)
                    ((Lanes *)to)[half] = task->keep * ((Lanes *)to)[half] + pair[half];
            else
                for (int64_t e = 0; e < 2 * count; e++)
                    to[e] = task->keep * to[e] + pair[e / LANES][e % LANES];
        }
}

INLINE void combine_block(const Task *task, int64_t n, int64_t first, int64_t count, Element *scratch)
{
    Element *x = scratch, *y = x + n * n, *z = y + n * n;
    load(n, task->a + 2 * first, task->points, count, x);
    if (task->what == PURIFY)
        purify_lanes(n, x, y, z);
    else {
        load(n, task->b + 2 * first, task->points, count, y);
        for (int64_t again = 0; again <= (task->what == TWICE); again++)
            commute_lanes(n, x, y, z);
    }
    store(task, n, task->out + 2 * first, count, y);
}

INLINE void combine_all(const Task task, int64_t n, Element *scratch)
{
    const int64_t rest = task.points % LANES;
    for (int64_t first = 0; first < task.points - rest; first += LANES)
        combine_block(&task, n, first, LANES, scratch);
    if (rest)
        combine_block(&task, n, task.points - rest, rest, scratch);
}

/* For the smallest matrices the loops would cost more than the products, so those sizes are given
 * as constants, and the compiler writes a copy without the loops for each. */
WIDE static void combine_wide(const Task task, Element *scratch)
{
    Element small[27];
    if (task.n == 2)
        combine_all(task, 2, small);
    else if (task.n == 3)
        combine_all(task, 3, small);
    else
        combine_all(task, task.n, scratch);
}

/* Returns 1 if there is no memory for its scratch space. */
int combine(const double *a, const double *b, double *out, int64_t n, int64_t points, int64_t what,
            double keep, double scale)
{
    const Task task = {a, b, out, n, points, what, keep, scale};
    Element *scratch = aligned_alloc(sizeof(Element), 3 * n * n * sizeof(Element));
    if (!scratch)
        return 1;
    if (IS_WIDE)
        combine_wide(task, scratch);
    else
        combine_all(task, n, scratch);
    free(scratch);
    return 0;
}

/* out[t stride + place[u]] += left[t] value[t, u] right[u], all complex. */
void scatter(double *restrict out, const double *left, const double *value, const double *right,
             const int64_t *place, int64_t rows, int64_t columns, int64_t stride)
{
    for (int64_t t = 0; t < rows; t++, left += 2, out += 2 * stride)
        for (int64_t u = 0; u < columns; u++, value += 2) {
            const double re = left[0] * right[2 * u] - left[1] * right[2 * u + 1];
            const double im = left[0] * right[2 * u + 1] + left[1] * right[2 * u];
            out[2 * place[u]] += re * value[0] - im * value[1];
            out[2 * place[u] + 1] += re * value[1] + im * value[0];
        }
}

/* The sums over u and over t of left[t] value[t, u] right[u] conj(in[t stride + place[u]]). */
void contract(const double *in, const double *left, const double *value, const double *right,
              const int64_t *place, int64_t rows, int64_t columns, int64_t stride,
              double *restrict by_row, double *restrict by_column)
{
    for (int64_t t = 0; t < rows; t++, left += 2, in += 2 * stride)
        for (int64_t u = 0; u < columns; u++, value += 2) {
            const double *x = in + 2 * place[u];
            const double re = left[0] * right[2 * u] - left[1] * right[2 * u + 1];
            const double im = left[0] * right[2 * u + 1] + left[1] * right[2 * u];
            const double both[2] = {value[0] * x[0] + value[1] * x[1], value[1] * x[0] - value[0] * x[1]};
            const double term[2] = {re * both[0] - im * both[1], re * both[1] + im * both[0]};
            for (int part = 0; part < 2; part++)
                by_row[2 * t + part] += term[part], by_column[2 * u + part] += term[part];
        }
}
