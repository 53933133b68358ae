/* The surfaces at which a trajectory jumps or stops: what Kernel.surfaces points to.

   Each surface has a slot of p, straight after the parameters, with the cell that the trajectory is held in: -1/2 or
   1/2 for the sides of a zero, and k + 1/2 between the whole numbers k and k + 1. The equations are then smooth, even
   beyond the surface. Where the slot is 0, they follow the state. */
#ifndef OTDGEN_SURFACES_H
#define OTDGEN_SURFACES_H

#include "lanes.h"

enum {
    AT_ZERO,     /* f jumps where the value is zero */
    AT_INTEGERS, /* f jumps where it is whole */
    RESET,
    STOP
};

typedef struct {
    int kind;
    int direction; /* of the crossings that count, or 0 for both */
} Surface;

/* A surface's value g and its rate along the flow. Its error follows from the sums of |dg/dz| and |z dg/dz|, and
   from |t dg/dt|. */
typedef struct {
    vec value, rate, steepness, size, time_size;
} Gauge;

/* One crossing: dg/dz, the new state R and dR/dt. dR/dz is the diagonal `kept` plus `count` slopes. It is handed in
   as that of no reset. */
typedef struct {
    vec *normal, *state, *drift, *kept, *slopes;
    int *rows, *columns;
    int count;
} Jump;

OTD_INLINE void otd_add_slope(Jump *jump, int row, int column, vec slope) {
    jump->rows[jump->count] = row;
    jump->columns[jump->count] = column;
    jump->slopes[jump->count++] = slope;
}

typedef struct {
    int count, most_slopes;
    const Surface *each;
    void (*gauge)(const vec *p, vec time, const vec *z, const vec *f, Gauge *gauges);
    void (*linearise)(int surface, const vec *p, vec time, const vec *z, Jump *jump);
} Surfaces;

#endif
