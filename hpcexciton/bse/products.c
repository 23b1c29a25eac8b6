/* Small complex matrix products at every k-point, for products.py, which documents them.
 *
 * A register holds one matrix element at several neighbouring k-points, so matrices of any shape
 * fill the registers.
 */
#ifndef REAL

#include <stdint.h>

/* out[a, n, i, l, k] = sum over t of weight[t, a] left[t, i, j, k] middle[n, j, m, k'] right[t, m, l, k] */
typedef struct {
    const void *left, *right; /* (block of k, t, row, column, real or imaginary, lane), or null */
    const void *middle, *weight;
    const int32_t *index; /* k' = index[t, k]; if null, k' = k */
    void *out;
    int64_t a, n, t, i, j, m, l, k, terms; /* the first t of the factors' terms are summed */
    int64_t middle_n, middle_j, middle_m, out_a, out_n, out_i, out_l; /* strides, in elements */
    int64_t transposed, conjugate_in, conjugate_out, add, wide;
} Task;

#define TEMPLATE "../bse/products.c"
#include "../native/lanes.h"

#else

#define Matrix NAME(Matrix)

typedef struct { const Element *at; int64_t down, across; } Matrix;

/* One or two rows and columns of x y, which stay in registers while they are summed. */
INLINE void NAME(tile)(int rows, int columns, int64_t inner, Matrix x, Matrix y, Element *out, int64_t down)
{
    Lanes re[2][2] = {{{0}}}, im[2][2] = {{{0}}};
    for (int64_t j = 0; j < inner; j++, x.at += x.across, y.at += y.down)
        for (int r = 0; r < rows; r++)
            for (int c = 0; c < columns; c++) {
                const Element *p = x.at + r * x.down, *q = y.at + c * y.across;
                re[r][c] += p->re * q->re;
                im[r][c] += p->re * q->im;
                re[r][c] -= p->im * q->im;
                im[r][c] += p->im * q->re;
            }
    for (int r = 0; r < rows; r++)
        for (int c = 0; c < columns; c++)
            out[r * down + c].re = re[r][c], out[r * down + c].im = im[r][c];
}

INLINE void NAME(strip)(int rows, int64_t inner, int64_t columns, Matrix x, Matrix y, Element *out)
{
    int64_t c = 0;
    for (; c + 2 <= columns; c += 2, y.at += 2 * y.across)
        NAME(tile)(rows, 2, inner, x, y, out + c, columns);
    if (c < columns)
        NAME(tile)(rows, 1, inner, x, y, out + c, columns);
}

INLINE Matrix NAME(multiply)(int64_t rows, int64_t inner, int64_t columns, Matrix x, Matrix y, Element *out)
{
    int64_t r = 0;
    for (; r + 2 <= rows; r += 2, x.at += 2 * x.down)
        NAME(strip)(2, inner, columns, x, y, out + r * columns);
    if (r < rows)
        NAME(strip)(1, inner, columns, x, y, out + r * columns);
    return (Matrix){out, columns, 1};
}

INLINE Matrix NAME(factor)(const void *all, int64_t number, int64_t rows, int64_t columns, int64_t transposed)
{
    const Element *at = (const Element *)all + (all ? number * rows * columns : 0);
    return transposed ? (Matrix){at, 1, rows} : (Matrix){at, columns, 1};
}

/* From NumPy's complex numbers at `count` k-points from `first` on, to lanes. */
INLINE void NAME(load)(const Task *task, int64_t n, int64_t t, int64_t first, int64_t count, Element *to)
{
    const int32_t *index = task->index ? task->index + t * task->k + first : NULL;
    const int64_t start = index ? index[0] : first;
    const REAL sign = task->conjugate_in ? -1 : 1;
    int32_t scattered = count < LANES;
    if (index && !scattered)
        for (int32_t lane = 0; lane < LANES; lane++)
            scattered |= index[lane] - index[0] - lane;
    int64_t point[LANES] = {0};
    for (int64_t lane = 0; scattered && lane < LANES; lane++)
        point[lane] = lane >= count ? start : index ? index[lane] : first + lane;
    const int64_t ahead = point[1] < point[0] ? -4 : 4; /* time reversal reads backwards */
    for (int64_t j = 0; j < task->j; j++)
        for (int64_t m = 0; m < task->m; m++, to++) {
            const REAL *row = (const REAL *)task->middle
                + 2 * (n * task->middle_n + j * task->middle_j + m * task->middle_m);
            const Lanes *pair = (const Lanes *)(row + 2 * start);
            Lanes gathered[2];
            __builtin_prefetch(pair + ahead); /* too many rows for the CPU to follow by itself */
            if (scattered) {
                for (int64_t lane = 0; lane < LANES; lane++)
                    memcpy((REAL *)gathered + 2 * lane, row + 2 * point[lane], 2 * sizeof(REAL));
                pair = gathered;
            }
            to->re = EVEN(pair[0], pair[1]);
            to->im = sign * ODD(pair[0], pair[1]);
        }
}

INLINE void NAME(store)(const Task *task, int64_t a, int64_t n, int64_t first, int64_t count, const Element *from)
{
    const REAL sign = task->conjugate_out ? -1 : 1;
    for (int64_t i = 0; i < task->i; i++)
        for (int64_t l = 0; l < task->l; l++, from++) {
            REAL *to = (REAL *)task->out
                + 2 * (a * task->out_a + n * task->out_n + i * task->out_i + l * task->out_l + first);
            const Lanes re = from->re, im = sign * from->im;
            if (count == LANES) {
                Lanes *pair = (Lanes *)to, low = LOW(re, im), high = HIGH(re, im);
                __builtin_prefetch(pair + 4, 1);
                if (task->add)
                    low += pair[0], high += pair[1];
                pair[0] = low, pair[1] = high;
            } else
                for (int64_t lane = 0; lane < count; lane++) {
                    to[2 * lane] = (task->add ? to[2 * lane] : 0) + re[lane];
                    to[2 * lane + 1] = (task->add ? to[2 * lane + 1] : 0) + im[lane];
                }
        }
}

INLINE void NAME(sandwich_all)(const Task *given, Element *scratch, int64_t i, int64_t j, int64_t m, int64_t l)
{
    Task copy = *given, *task = &copy; /* so that no store can change it */
    copy.i = i, copy.j = j, copy.m = m, copy.l = l;
    const int left_first = i * m * (j + l) <= j * l * (m + i);
    Element *loaded = scratch, *half = loaded + j * m, *term = half + i * m + j * l, *sum = term + i * l;

    for (int64_t block = 0, first = 0; first < task->k; block++, first += LANES) {
        const int64_t count = task->k - first < LANES ? task->k - first : LANES;
        for (int64_t n = 0; n < task->n; n++) {
            for (int64_t t = 0; t < task->t; t++) {
                const Matrix left = NAME(factor)(task->left, block * task->terms + t, i, j, task->transposed);
                const Matrix right = NAME(factor)(task->right, block * task->terms + t, m, l, task->transposed);
                Matrix x = {loaded, m, 1};
                NAME(load)(task, n, t, first, count, loaded);
                if (!task->right)
                    NAME(multiply)(i, j, m, left, x, term);
                else if (!task->left)
                    NAME(multiply)(j, m, l, x, right, term);
                else if (left_first)
                    NAME(multiply)(i, m, l, NAME(multiply)(i, j, m, left, x, half), right, term);
                else
                    NAME(multiply)(i, j, l, left, NAME(multiply)(j, m, l, x, right, half), term);
                for (int64_t a = 0; task->weight && a < task->a; a++) {
                    const REAL weight = ((const REAL *)task->weight)[t * task->a + a];
                    Element *total = sum + a * i * l;
                    for (int64_t e = 0; e < i * l; e++) {
                        total[e].re = t ? total[e].re + weight * term[e].re : weight * term[e].re;
                        total[e].im = t ? total[e].im + weight * term[e].im : weight * term[e].im;
                    }
                }
            }
            for (int64_t a = 0; a < task->a; a++)
                NAME(store)(task, a, n, first, count, task->weight ? sum + a * i * l : term);
        }
    }
}

/* With one band on each side the loops would cost more than the products, so those shapes are
 * given as constants, and the compiler writes a copy without the loops for each. */
USING(INSTRUCTIONS) static void NAME(sandwich_wide)(const Task *task, Element *scratch)
{
    const int64_t i = task->i, j = task->j, m = task->m, l = task->l;
    if (i * j * m * l == 1)
        NAME(sandwich_all)(task, scratch, 1, 1, 1, 1);
    else if (j * m == 1 && i == 2 && l == 2) /* and with two sites, to them and back */
        NAME(sandwich_all)(task, scratch, 2, 1, 1, 2);
    else if (i * l == 1 && j == 2 && m == 2)
        NAME(sandwich_all)(task, scratch, 1, 2, 2, 1);
    else if (j * m == 1)
        NAME(sandwich_all)(task, scratch, i, 1, 1, l);
    else if (i * l == 1)
        NAME(sandwich_all)(task, scratch, 1, j, m, 1);
    else
        NAME(sandwich_all)(task, scratch, i, j, m, l);
}

/* Returns 1 if there is no memory for its scratch space. */
int NAME(sandwich)(const Task *task)
{
    const int64_t elements = (task->i + task->j) * (task->m + task->l) + task->a * task->i * task->l;
    Element *scratch = aligned_alloc(sizeof(Element), elements * sizeof(Element));
    if (!scratch)
        return 1;
    if (task->wide || REGISTER == 64)
        NAME(sandwich_wide)(task, scratch);
    else
        NAME(sandwich_all)(task, scratch, task->i, task->j, task->m, task->l);
    free(scratch);
    return 0;
}

#endif
