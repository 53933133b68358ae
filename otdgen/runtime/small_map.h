/* Many iterations of a small map, compiled together with its equations. The columns stay in the registers, and are
   made orthogonal at each iteration, so their collapse does not cut the step short. Their lengths are left alone. */
#ifndef OTDGEN_SMALL_MAP_H
#define OTDGEN_SMALL_MAP_H

#include "small_step.h"

#define MOST_MAP_STATES 4
#define OTD_EACH_COLUMN(j, first) OTD_UNROLLED(j, n) if (j >= first && j < k)

/* The iterated columns are `columns` times the unit upper triangle `shares`. */
typedef struct {
    vec state[MOST_MAP_STATES], columns[MOST_MAP_STATES][MOST_MAP_STATES], shares[MOST_MAP_STATES][MOST_MAP_STATES];
    vec size[MOST_MAP_STATES], least[MOST_MAP_STATES], most[MOST_MAP_STATES]; /* a squared length, over the first's */
    vec condition; /* squared: the most that one iteration has cancelled, or that the triangle has held */
} Orbit;

OTD_INLINE vec otd_short_dot(const vec *a, const vec *b, const int n) {
    vec sum = a[0] * b[0];
    OTD_UNROLLED(i, n) if (i) sum += a[i] * b[i];
    return sum;
}

OTD_INLINE void otd_part_columns(Orbit *orbit, const int n, const ptrdiff_t k) {
    vec before[MOST_MAP_STATES], per_first = otd_splat(1);
    OTD_UNROLLED(j, n) before[j] = otd_short_dot(orbit->columns[j], orbit->columns[j], n);
    OTD_EACH_COLUMN(i, 0) {
        vec square = otd_short_dot(orbit->columns[i], orbit->columns[i], n), inverse = 1.0 / square;
        orbit->size[i] = square * per_first;
        orbit->least[i] = otd_at_most(orbit->least[i], orbit->size[i]);
        orbit->most[i] = otd_at_least(orbit->most[i], orbit->size[i]);
        if (i) orbit->condition = otd_at_least(orbit->condition, before[i] * inverse);
        else per_first = inverse;
        OTD_EACH_COLUMN(j, i + 1) {
            vec share = otd_short_dot(orbit->columns[i], orbit->columns[j], n) * inverse;
            OTD_UNROLLED(row, n) orbit->columns[j][row] -= share * orbit->columns[i][row];
            orbit->shares[i][j] += share;
            OTD_EACH_COLUMN(later, j + 1) orbit->shares[i][later] += share * orbit->shares[j][later];
            orbit->condition = otd_at_least(orbit->condition, orbit->shares[i][j] * orbit->shares[i][j]);
        }
    }
}

/* The engine's checks see the lengths only between steps, so a rise and fall within one counts three times over. */
OTD_INLINE vec otd_orbit_condition(const Orbit *orbit, const int n, const ptrdiff_t k) {
    vec worst = orbit->condition;
    OTD_EACH_COLUMN(j, 0) {
        vec hump = orbit->most[j] / otd_at_least(orbit->size[j], otd_splat(1));
        vec swing = otd_at_least(hump, otd_at_most(orbit->size[j], otd_splat(1)) / orbit->least[j]);
        worst = otd_maximum(worst, swing * swing * swing);
    }
    return worst;
}

OTD_INLINE void otd_hand_in(const Orbit *orbit, mask ended, const int n, const ptrdiff_t k, const SmallStep *step) {
    vec *new = step->new, *shares = step->work;
    OTD_UNROLLED(i, n) new[i] = otd_select(ended, orbit->state[i], new[i]);
    OTD_EACH_COLUMN(j, 0) {
        OTD_UNROLLED(i, n) new[(1 + j) * n + i] = otd_select(ended, orbit->columns[j][i], new[(1 + j) * n + i]);
        OTD_UNROLLED(i, j) shares[i * k + j] = otd_select(ended, orbit->shares[i][j], shares[i * k + j]);
    }
}

/* h iterations from orthonormal columns and the time t[0]. It leaves the triangle in `work`, and returns the squared
   condition. Where h is 1, the columns are left as the map gave them, and the condition means nothing. */
OTD_INLINE vec otd_small_map(Flow flow, Product jvp, void (*clock)(const vec *, vec *, ptrdiff_t), const int n,
                             const SmallStep *request) {
    const SmallStep own = *request, *step = &own;
    const ptrdiff_t k = step->columns;
    const mask several = otd_less(otd_splat(1), step->h);
    vec image[MOST_MAP_STATES], condition = {0};
    Orbit orbit = {0};
    OTD_UNROLLED(i, n) orbit.state[i] = step->y[i], orbit.least[i] = orbit.most[i] = otd_splat(1);
    OTD_EACH_COLUMN(j, 0) OTD_UNROLLED(i, n) orbit.columns[j][i] = step->y[(1 + j) * n + i];
    /* A lane that has had its iterations runs on, unheeded. */
    for (int64_t done = 1;; done++) {
        clock(step->p, step->t, 1);
        flow(step->shape, step->p, step->t, orbit.state, image, step->L);
        step->t[0] += 1.0;
        OTD_UNROLLED(i, n) orbit.state[i] = image[i];
        OTD_EACH_COLUMN(j, 0) {
            jvp(step->shape, step->p, step->L, orbit.columns[j], image, 1);
            OTD_UNROLLED(i, n) orbit.columns[j][i] = image[i];
        }
        if (done == 1 && otd_lane_bits(~several)) {
            otd_hand_in(&orbit, ~several, n, k, step);
            if (!otd_lane_bits(several)) return condition;
        }
        otd_part_columns(&orbit, n, k);
        mask ended = several & otd_equal(step->h, otd_splat(done));
        if (__builtin_expect(otd_lane_bits(ended), 0)) {
            otd_hand_in(&orbit, ended, n, k, step);
            condition = otd_select(ended, otd_orbit_condition(&orbit, n, k), condition);
            if (!otd_lane_bits(otd_less(otd_splat(done), step->h))) return condition;
        }
    }
}

#endif
