/* The sums of an explicit Runge-Kutta method. Its Tableau is a constant, so unrolling drops the zeros. */
#ifndef OTDGEN_STAGES_H
#define OTDGEN_STAGES_H

#include "lanes.h"

#define MOST_STAGES 13
#define OTD_UNROLLED(i, count) _Pragma("GCC unroll 16") for (int i = 0; i < count; i++)

/* As tableaus.py describes and prints it. */
typedef struct {
    int stages, order, fixed, has_coarse;
    double safety;
    double a[MOST_STAGES][MOST_STAGES], b[MOST_STAGES], c[MOST_STAGES], error[MOST_STAGES], coarse[MOST_STAGES];
} Tableau;

/* out = y + h * sum of a[stage][j] * k[j]. Six chains of additions are in flight, since one alone would wait on its
   own latency. So this and otd_finish run up to five vectors past `size`. */
OTD_INLINE void otd_advance(const Tableau *method, const int stage, vec *out, const vec *y, vec h,
                            vec *const *slopes, ptrdiff_t size) {
    const vec *k[MOST_STAGES];
    OTD_UNROLLED(j, stage) k[j] = slopes[j];
    for (ptrdiff_t first = 0; first < size; first += 6) {
        vec sum[6];
        OTD_UNROLLED(i, 6) sum[i] = method->a[stage][0] * k[0][first + i];
        OTD_UNROLLED(j, stage) if (j > 0 && method->a[stage][j] != 0) {
            OTD_UNROLLED(i, 6) sum[i] += method->a[stage][j] * k[j][first + i];
        }
        OTD_UNROLLED(i, 6) out[first + i] = y[first + i] + h * sum[i];
    }
}

/* Take y through all the stages. `derivative` fills in the slope of one stage from the y that it is given. */
OTD_INLINE void otd_all_stages(const Tableau *method, void (*derivative)(const void *, int, const vec *),
                               const void *context, vec *stage_y, const vec *y, vec h, vec *const *slopes,
                               ptrdiff_t size) {
    derivative(context, 0, y);
    OTD_UNROLLED(stage, MOST_STAGES) if (stage > 0 && stage < method->stages) {
        otd_advance(method, stage, stage_y, y, h, slopes, size);
        derivative(context, stage, stage_y);
    }
}

/* The new y, and the mean slope's distance from those of the embedded solutions. */
OTD_INLINE void otd_finish(const Tableau *method, vec *out, vec *fine_gap, vec *coarse_gap, const vec *y, vec h,
                           vec *const *slopes, ptrdiff_t size) {
    const vec *k[MOST_STAGES];
    OTD_UNROLLED(j, MOST_STAGES) k[j] = slopes[j < method->stages ? j : 0];
    for (ptrdiff_t first = 0; first < size; first += 3) {
        vec mean[3], gap[3];
        OTD_UNROLLED(i, 3) mean[i] = method->b[0] * k[0][first + i], gap[i] = method->error[0] * k[0][first + i];
        OTD_UNROLLED(j, MOST_STAGES) if (j > 0) OTD_UNROLLED(i, 3) {
            if (method->b[j] != 0) mean[i] += method->b[j] * k[j][first + i];
            if (method->error[j] != 0) gap[i] += method->error[j] * k[j][first + i];
        }
        OTD_UNROLLED(i, 3) out[first + i] = y[first + i] + h * mean[i], fine_gap[first + i] = gap[i];
        if (!method->has_coarse) continue;
        OTD_UNROLLED(j, MOST_STAGES) if (method->coarse[j] != 0) {
            OTD_UNROLLED(i, 3) mean[i] -= method->coarse[j] * k[j][first + i];
        }
        OTD_UNROLLED(i, 3) coarse_gap[first + i] = mean[i];
    }
}

#endif
