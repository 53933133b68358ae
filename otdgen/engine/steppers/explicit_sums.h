/* Weighted sums over the stages. They are in C for the unrolling, which keeps six chains of additions in flight:
   one alone would wait on its own latency. They run up to five vectors past `size`. */
#include "lanes.h"

#define OTD_UNROLLED(i, count) _Pragma("GCC unroll 12") for (int i = 0; i < count; i++)
#define MOST_STAGES 13

/* A row of a tableau without its zeros, and with the arrays that its weights belong to. */
typedef struct {
    int terms;
    double weights[MOST_STAGES];
    const vec *slopes[MOST_STAGES];
} Sum;

/* out = y + h * sum */
OTD_INLINE void otd_advance(vec *out, const vec *y, vec h, const Sum *row, ptrdiff_t size) {
    const int terms = row->terms;
    for (ptrdiff_t first = 0; first < size; first += 6) {
        vec sum[6];
        OTD_UNROLLED(i, 6) sum[i] = row->weights[0] * row->slopes[0][first + i];
        for (int j = 1; j < terms; j++) {
            const vec *slope = row->slopes[j] + first;
            OTD_UNROLLED(i, 6) sum[i] += row->weights[j] * slope[i];
        }
        OTD_UNROLLED(i, 6) out[first + i] = y[first + i] + h * sum[i];
    }
}

/* The new y, the sum for its error, and the mean slope's distance from the coarse one, if there is that.
   `error` has a weight for each slope of `mean`. */
OTD_INLINE void otd_finish(vec *out, vec *fine_gap, vec *coarse_gap, const vec *y, vec h, const Sum *mean,
                           const double *error, const Sum *coarse, ptrdiff_t size) {
    const int terms = mean->terms, coarse_terms = coarse->terms;
    for (ptrdiff_t first = 0; first < size; first += 6) {
        vec sum[6], gap[6];
        OTD_UNROLLED(i, 6) sum[i] = mean->weights[0] * mean->slopes[0][first + i];
        OTD_UNROLLED(i, 6) gap[i] = error[0] * mean->slopes[0][first + i];
        for (int j = 1; j < terms; j++) {
            const vec *slope = mean->slopes[j] + first;
            OTD_UNROLLED(i, 6) sum[i] += mean->weights[j] * slope[i], gap[i] += error[j] * slope[i];
        }
        OTD_UNROLLED(i, 6) out[first + i] = y[first + i] + h * sum[i];
        OTD_UNROLLED(i, 6) fine_gap[first + i] = gap[i];
        if (!coarse_terms) continue;
        for (int j = 0; j < coarse_terms; j++) {
            const vec *slope = coarse->slopes[j] + first;
            OTD_UNROLLED(i, 6) sum[i] -= coarse->weights[j] * slope[i];
        }
        OTD_UNROLLED(i, 6) coarse_gap[first + i] = sum[i];
    }
}
