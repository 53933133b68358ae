/* Sums over the stages, unrolled. A quantity's values at the stages lie side by side. */
#include "lanes.h"

#define EACH_STAGE(stage) _Pragma("GCC unroll 16") for (int stage = 0; stage < STAGES; stage++)

OTD_INLINE vec weigh(const double *weights, const vec *values) {
    vec sum = {0};
    EACH_STAGE(stage) sum += weights[stage] * values[stage];
    return sum;
}

/* out = matrix * values, where out may be values. */
OTD_INLINE void mix(vec *out, const double *matrix, const vec *values) {
    vec copy[STAGES];
    EACH_STAGE(stage) copy[stage] = values[stage];
    EACH_STAGE(stage) out[stage] = weigh(matrix + stage * STAGES, copy);
}

OTD_INLINE void fill_stages(vec *out, vec value) { EACH_STAGE(stage) out[stage] = value; }
OTD_INLINE void copy_stages(vec *out, const vec *values) { EACH_STAGE(stage) out[stage] = values[stage]; }
OTD_INLINE void add_products(vec *out, const vec *a, const vec *b) { EACH_STAGE(stage) out[stage] += a[stage] * b[stage]; }
OTD_INLINE void subtract_products(vec *out, const vec *a, const vec *b) {
    EACH_STAGE(stage) out[stage] -= a[stage] * b[stage];
}

/* out -= the method's inverse matrix times `modes`, in the basis where it multiplies by the SHIFTS. */
OTD_INLINE void subtract_shifted(vec *out, const vec *modes) {
    out[0] -= SHIFTS[0] * modes[0];
    EACH_STAGE(re) if (re % 2) {
        out[re] -= SHIFTS[re] * modes[re] - SHIFTS[re + 1] * modes[re + 1];
        out[re + 1] -= SHIFTS[re] * modes[re + 1] + SHIFTS[re + 1] * modes[re];
    }
}

/* out += change in the chosen lanes. Returns the squared length of the change. */
OTD_INLINE vec add_where(mask chosen, vec *out, const vec *change) {
    vec square = {0};
    EACH_STAGE(stage) {
        out[stage] += otd_keep(chosen, change[stage]);
        square += change[stage] * change[stage];
    }
    return square;
}
