/* What a generated module hands to the engine. Any change here needs a new ABI in otdgen/runtime/model.py. */
#ifndef OTDGEN_KERNEL_H
#define OTDGEN_KERNEL_H

#include "lanes.h"

/* One loop over index tables, a vector of sites at a time. */
typedef struct {
    int64_t chunks;
    const int32_t *at, *scattered;
    const otd_unaligned *site;
} Loop;

/* Read-only data of one run, row-major. Its axes come first in `size`, and the rest are 1. */
typedef struct {
    const void *data;
    int64_t size[4];
} Array;

/* The sizes of one run: n states in columns of `rows` vectors, and `entries` vectors for the Jacobian. A product is
   fastest when it is given at least `together` columns at once. The last entries are the `landmarks`, two each. */
typedef struct {
    int64_t n, rows, entries, landmarks, together;
    const Array *arrays;
    Loop loops[];
} Shape;

/* y is the state, `rank` columns and, for `reduced`, a square matrix. `otd` and `reduced` use `rank` vectors after
   the end of dy as scratch. The Jacobian's varying entries are left in L. */
typedef void (*RightHandSide)(const Shape *, const vec *p, const vec *t, const vec *y, vec *dy, vec *L, ptrdiff_t rank);
typedef void (*Product)(const Shape *, const vec *p, const vec *L, const vec *V, vec *out, ptrdiff_t rank);

/* What may happen to a landmark in one step: generate/landmarks.py says what they are for. */
enum {
    LEVEL,          /* it may come half way to zero, and a little further */
    PHASE,          /* it may move by a little */
    ROOT,           /* it may come half way to zero, or cross it */
    SWITCH,         /* the same, and it is the first switch of its site */
    FURTHER_SWITCH, /* the same, but no two switches of a site may be crossed at once */
    CELL,           /* it counts the cells of a table, and may move by two */
    ENDING          /* it is a Status, and ends the trajectory unless it is 0 */
};

OTD_INLINE vec *otd_mark(vec *marks, int kind, vec value) {
    marks[-1] = otd_splat(kind);
    marks[-2] = value;
    return marks - 2;
}

/* One step of the state and its columns, by small_step.h or small_map.h. t and L hold all the stages. */
typedef struct {
    vec h;
    const Shape *shape;
    const vec *p, *y;
    vec *t, *new, *work, *L;
    ptrdiff_t columns;
    double rtol, atol;
} SmallStep;

/* The Fourier modes of a PDE, in its shape->arrays[0]. A spectrum is `vectors` of real parts and as many imaginary. */
typedef struct {
    int64_t vectors, entries;           /* the latter in the L of a Split */
    const otd_unaligned *weight, *edge; /* of each mode in a mean square; and that again, but less unless it is high */
    const otd_unaligned *reach;         /* its wavenumber, as a share of the grid's highest */
    const otd_unaligned *copies;        /* how many modes the grid takes for the same one */
    double share;                       /* the reach up to which every mode is here */
    const Shape *narrower;              /* the same PDE with fewer modes, or NULL */
} Modes;

/* A PDE as z' = Λ z + N(z, t), where a column is a spectrum for each field. `work` has shape->entries vectors. */
typedef struct {
    int64_t fields;
    const int64_t *group; /* Λ couples only fields that have the same number here */
    /* From columns of values to spectra, and back. With `dual`, each is the transpose of the other one without. */
    void (*analyse)(const Shape *, vec *work, const vec *values, vec *spectra, ptrdiff_t count, int dual);
    void (*synthesise)(const Shape *, vec *work, const vec *spectra, vec *values, ptrdiff_t count, int dual);
    /* Λ, as fields × fields spectra, of which it skips those that are zero. It readies `work` for the next two. */
    void (*linear)(const Shape *, const vec *p, vec *work, vec *matrix);
    /* N, and the product with its Jacobian or the transpose of that. */
    void (*flow)(const Shape *, const vec *p, const vec *t, vec *work, const vec *z, vec *f, vec *L);
    void (*product)(const Shape *, const vec *p, vec *work, const vec *L, const vec *V, vec *out, ptrdiff_t count,
                    int transposed);
} Split;

/* p has `slots` vectors: the parameters, what prepare() derives from them, and last an (offset, period) pair for
   each of the `switches` families of switching times. An instant t has `time_slots`: the time, and what clock()
   derives from it. `kinks` is set if the Jacobian may jump with the state. */
typedef struct {
    int64_t along, kinks, parameters, slots, switches, time_slots;
    void (*prepare)(vec *p);
    void (*clock)(const vec *p, vec *t, ptrdiff_t instants);
    RightHandSide variational, otd, reduced;
    Product jvp, vjp;
    vec (*step)(const SmallStep *); /* if there is one */
    const Split *split; /* for a PDE */
    const void *surfaces; /* the Surfaces of surfaces.h, if the state can jump or stop */
} Kernel;

#endif
