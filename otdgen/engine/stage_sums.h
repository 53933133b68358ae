/* DOP853's sums over its stages. They are in C for the unrolling, which drops the tableau's zeros and keeps six
   chains of additions in flight: one alone would wait on its own latency. They run up to five vectors past `size`. */
#include "lanes.h"
#include "tableau.h"

#define OTD_UNROLLED(i, count) _Pragma("GCC unroll 12") for (int i = 0; i < count; i++)

/* out = y + h * sum of A[stage][j] * k[j], for a `stage` that is a constant. */
OTD_INLINE void dop853_stage(const int stage, vec *out, const vec *y, vec h, vec *const *slopes, ptrdiff_t size) {
    const vec *k[12];
    OTD_UNROLLED(j, stage) k[j] = slopes[j];
    for (ptrdiff_t first = 0; first < size; first += 6) {
        vec sum[6];
        OTD_UNROLLED(i, 6) sum[i] = DOP853_A[stage][0] * k[0][first + i];
        OTD_UNROLLED(j, stage) if (j > 0 && DOP853_A[stage][j] != 0) {
            OTD_UNROLLED(i, 6) sum[i] += DOP853_A[stage][j] * k[j][first + i];
        }
        OTD_UNROLLED(i, 6) out[first + i] = y[first + i] + h * sum[i];
    }
}

/* The new y, and the mean slope's distance from those of the fifth- and third-order solutions. */
OTD_INLINE void dop853_finish(vec *out, vec *fifth, vec *third, const vec *y, vec h, vec *const *slopes,
                              ptrdiff_t size) {
    const vec *k[12];
    OTD_UNROLLED(j, 12) k[j] = slopes[j];
    for (ptrdiff_t first = 0; first < size; first += 3) {
        vec mean[3], error[3];
        OTD_UNROLLED(i, 3) mean[i] = DOP853_B[0] * k[0][first + i], error[i] = DOP853_E5[0] * k[0][first + i];
        OTD_UNROLLED(j, 12) if (j > 0 && DOP853_B[j] != 0) {
            OTD_UNROLLED(i, 3) mean[i] += DOP853_B[j] * k[j][first + i], error[i] += DOP853_E5[j] * k[j][first + i];
        }
        OTD_UNROLLED(i, 3) out[first + i] = y[first + i] + h * mean[i], fifth[first + i] = error[i];
        OTD_UNROLLED(j, 12) if (DOP853_B3[j] != 0) {
            OTD_UNROLLED(i, 3) mean[i] -= DOP853_B3[j] * k[j][first + i];
        }
        OTD_UNROLLED(i, 3) third[first + i] = mean[i];
    }
}
