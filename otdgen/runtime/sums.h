/* Sums over the sites of a lattice. Those of one column lie end to end, in scratch that each thread has for itself.
   Every entry of a matrix product is one chain of additions in the order of the index. So its bits depend neither on
   how the matrix is stored nor on which columns are multiplied together, and no BLAS threads are involved. */
#ifndef OTDGEN_SUMS_H
#define OTDGEN_SUMS_H

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

static pthread_key_t otd_room_key;

__attribute__((constructor)) static void otd_make_room_key(void) { pthread_key_create(&otd_room_key, free); }

/* This thread's scratch, or NULL if memory is short. The vector before it holds its size. */
OTD_RARE vec *otd_room(ptrdiff_t vectors) {
    void *block = pthread_getspecific(otd_room_key);
    if (!block || *(ptrdiff_t *)block < vectors) {
        free(block);
        if (posix_memalign(&block, 64, (vectors + 1) * sizeof(vec))) block = NULL;
        else *(ptrdiff_t *)block = vectors;
        pthread_setspecific(otd_room_key, block);
    }
    return block ? (vec *)block + 1 : NULL;
}

/* A number that every site of a loop reads, or adds to. `site` is the `at` of the loop's own sites. */
OTD_INLINE vec otd_fetch_one(const vec *from, int32_t at) { return otd_splat(((const double *)from)[at]); }
OTD_INLINE void otd_add_to_one(vec *to, int32_t at, int32_t site, const int32_t *scattered, vec x) {
    ((double *)to)[at] += otd_lane_sum(otd_inside(site, scattered, x))[0];
}

/* Made by matrices.py. `source` and `target` count doubles from the start of the sums. */
enum { OTD_CONSTANT, OTD_DENSE, OTD_SPARSE };
typedef struct {
    int64_t kind, rows, columns, batch, source, target;
    const double *entries;
    const int64_t *starts; /* of each sparse row */
    const int32_t *reads;  /* the column of each sparse entry */
} Matrix;

/* A strip of three vectors times this many columns fills the registers. */
#define OTD_STRIP 3
#define OTD_AT_ONCE (OTDGEN_LANES == 8 ? 8 : 4)
#define OTD_UNROLLED _Pragma("GCC unroll 8")

OTD_INLINE void otd_strip_times(const vec *strip, ptrdiff_t length, const double *x, double *y, ptrdiff_t stride,
                                const int count) {
    vec sum[OTD_AT_ONCE][OTD_STRIP];
    OTD_UNROLLED for (int c = 0; c < count; c++) sum[c][0] = sum[c][1] = sum[c][2] = (vec){0};
    for (ptrdiff_t k = 0; k < length; k++, strip += OTD_STRIP)
        OTD_UNROLLED for (int c = 0; c < count; c++) {
            vec factor = otd_splat(x[c * stride + k]);
            OTD_UNROLLED for (int r = 0; r < OTD_STRIP; r++) sum[c][r] += strip[r] * factor;
        }
    OTD_UNROLLED for (int c = 0; c < count; c++)
        OTD_UNROLLED for (int r = 0; r < OTD_STRIP; r++) ((otd_unaligned *)(y + c * stride))[r] += sum[c][r];
}

/* The last strip adds zeros to what follows the target. */
OTD_RARE void otd_dense_times(const Matrix *m, const double *x, double *y, ptrdiff_t stride, ptrdiff_t count) {
    const vec *strip = (const vec *)m->entries;
    for (ptrdiff_t row = 0; row < m->rows; row += OTD_STRIP * OTDGEN_LANES, strip += OTD_STRIP * m->columns) {
        ptrdiff_t c = 0;
#define OTD_WHILE(some) \
    for (; c + some <= count; c += some) otd_strip_times(strip, m->columns, x + c * stride, y + row + c * stride, stride, some)
        OTD_WHILE(OTD_AT_ONCE);
        OTD_WHILE(OTD_AT_ONCE / 2);
        OTD_WHILE(1);
    }
}

OTD_INLINE void otd_sparse_times(const Matrix *m, const double *x, double *y, ptrdiff_t stride, const int count) {
    for (ptrdiff_t row = 0; row < m->rows; row++) {
        double sum[4] = {0};
        for (int64_t k = m->starts[row]; k < m->starts[row + 1]; k++)
            OTD_UNROLLED for (int c = 0; c < count; c++) sum[c] += m->entries[k] * x[c * stride + m->reads[k]];
        OTD_UNROLLED for (int c = 0; c < count; c++) y[c * stride + row] += sum[c];
    }
}

/* Multiply in the sums of each of `count` columns, which take `rows` vectors. */
OTD_RARE void otd_multiply(const Array *matrix, vec *columns, ptrdiff_t rows, ptrdiff_t count) {
    const Matrix *m = matrix->data;
    ptrdiff_t stride = rows * OTDGEN_LANES;
    for (ptrdiff_t item = 0; item < m->batch; item++) {
        const double *x = (const double *)columns + m->source + item * m->columns;
        double *y = (double *)columns + m->target + item * m->rows;
        ptrdiff_t c = 0;
        if (m->kind == OTD_DENSE) otd_dense_times(m, x, y, stride, count);
        else if (m->kind == OTD_SPARSE) {
            for (; c + 4 <= count; c += 4) otd_sparse_times(m, x + c * stride, y + c * stride, stride, 4);
            for (; c < count; c++) otd_sparse_times(m, x + c * stride, y + c * stride, stride, 1);
        } else
            for (; c < count; c++) {
                double sum = 0;
                for (ptrdiff_t k = 0; k < m->columns; k++) sum += m->entries[0] * x[c * stride + k];
                for (ptrdiff_t row = 0; row < m->rows; row++) y[c * stride + row] += sum;
            }
    }
}

#endif
