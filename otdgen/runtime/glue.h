/* Between Python's objects and vectors. In C, because Cython's general conversions would double the build time. */
#ifndef OTDGEN_GLUE_H
#define OTDGEN_GLUE_H

#include <Python.h>
#include <sys/mman.h>

#include "lanes.h"

/* The data of a contiguous array that the caller keeps alive, or NULL for None. */
OTD_RARE void *otd_address(PyObject *array) {
    Py_buffer view;
    if (array == Py_None || PyObject_GetBuffer(array, &view, PyBUF_SIMPLE) < 0) return NULL;
    void *data = view.buf;
    PyBuffer_Release(&view);
    return data;
}

OTD_RARE void *otd_item(PyObject *tuple, Py_ssize_t index) {
    PyObject *array = PyTuple_GetItem(tuple, index);
    return array ? otd_address(array) : NULL;
}

/* Zeroed vectors that start on a cache line. calloc leaves large blocks untouched until they are used. */
OTD_RARE vec *otd_allocate(ptrdiff_t count) {
    char *block = calloc(count + 128 / sizeof(vec), sizeof(vec));
    if (!block) return (vec *)PyErr_NoMemory();
#ifdef MADV_HUGEPAGE
    /* A dozen streams through a large system would otherwise spend their time in the TLB. */
    if (count * sizeof(vec) > 4 << 20)
        madvise((void *)(((uintptr_t)block + 4095) & ~(uintptr_t)4095), count * sizeof(vec) - 4096, MADV_HUGEPAGE);
#endif
    void **start = (void **)(((uintptr_t)block + 64) & ~(uintptr_t)63);
    start[-1] = block;
    return (vec *)start;
}

OTD_RARE void otd_release(vec *vectors) {
    if (vectors) free(((void **)vectors)[-1]);
}

/* Copy between the columns in one lane and a flat row: a state, an n by rank matrix and a square one, row-major. */
OTD_RARE void otd_copy_rows(vec *columns, double *flat, ptrdiff_t n, ptrdiff_t rank, ptrdiff_t square, int lane,
                            int along, int inward) {
    ptrdiff_t rows = otd_column_size(n, along);
    for (ptrdiff_t column = 0; column <= rank; column++)
        for (ptrdiff_t i = 0; i < n; i++) {
            double *inner = otd_entry(columns + column * rows, i, lane, along);
            double *outer = column ? flat + n + i * rank + column - 1 : flat + i;
            *(inward ? inner : outer) = *(inward ? outer : inner);
        }
    columns += (1 + rank) * rows;
    flat += (1 + rank) * n;
    for (ptrdiff_t i = 0; i < square * square; i++) {
        if (inward) otd_set_lane(columns + i, lane, along, flat[i]);
        else flat[i] = columns[i][lane];
    }
}

#endif
