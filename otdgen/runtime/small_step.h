/* A whole step of a small system, compiled together with its equations. The state goes through all the stages
   first, and leaves their Jacobians. Each column then goes through them without leaving the registers.

   What is left is the count of multiply-adds or, with two states, latency: a stage with a sine is a chain of about 100
   cycles, and the next waits for it. Two vectors of trajectories in turn would hide some, but GCC compiles vectors wider
   than the CPU's badly. */
#ifndef OTDGEN_SMALL_STEP_H
#define OTDGEN_SMALL_STEP_H

#include "kernel.h"
#include "stages.h"
#include "vector_math.h"

#define MOST_SMALL_STATES 8

typedef void (*Flow)(const Shape *, const vec *p, const vec *t, const vec *z, vec *f, vec *L);

/* The slopes k of the state or of a column are its rates, n for each stage. */
OTD_INLINE void otd_add_slopes(const int n, vec *sum, const double *weights, vec h, const vec *k, const int terms) {
    OTD_UNROLLED(j, MOST_STAGES) if (j < terms && weights[j] != 0) {
        OTD_UNROLLED(i, n) sum[i] += (weights[j] * h) * k[j * n + i];
    }
}

OTD_INLINE void otd_end_sums(const Tableau *pair, const int n, vec *change, vec *gap, const vec *k) {
    OTD_UNROLLED(i, n) change[i] = pair->b[0] * k[i], gap[i] = pair->error[0] * k[i];
    otd_add_slopes(n, change, pair->b + 1, otd_splat(1), k + n, pair->stages - 1);
    otd_add_slopes(n, gap, pair->error + 1, otd_splat(1), k + n, pair->stages - 1);
}

/* Once the state has its slope f at a stage: its value z at the next one, and the columns' slopes at this one. */
OTD_INLINE void otd_after_flow(const Tableau *pair, Product jvp, const int n, const int stage, const SmallStep *step,
                               const vec *L, const vec *f, vec *z, vec *k) {
    const vec *y = step->y, h = step->h;
    if (stage + 1 < pair->stages) {
        OTD_UNROLLED(i, n) z[i] = y[i];
        otd_add_slopes(n, z, pair->a[stage + 1], h, k, stage);
        if (pair->a[stage + 1][stage] != 0) OTD_UNROLLED(i, n) z[i] += (pair->a[stage + 1][stage] * h) * f[i];
    }
    for (ptrdiff_t left = step->columns; left; left--) {
        vec v[MOST_SMALL_STATES], rate[MOST_SMALL_STATES];
        y += n;
        k += n * MOST_STAGES;
        OTD_UNROLLED(i, n) v[i] = y[i];
        otd_add_slopes(n, v, pair->a[stage], h, k, stage);
        jvp(step->shape, step->p, L, v, rate, 1);
        OTD_UNROLLED(i, n) k[stage * n + i] = rate[i];
    }
}

#define OTD_STAGE(stage) \
    case stage: \
        if (stage < pair->stages) otd_after_flow(pair, jvp, n, stage, step, L, f, z, k); \
        break;

/* Returns the squared error, and leaves the last stage in `work`. The loop over the stages is not unrolled, so that the
   equations are compiled once: unrolling it gains a tenth at most. */
OTD_INLINE vec otd_small_step(const Tableau *pair, Flow flow, Flow brief_flow, Product jvp, const int n,
                              const ptrdiff_t time_slots, const SmallStep *request) {
    const SmallStep own = *request, *step = &own;
    const ptrdiff_t entries = step->shape->entries;
    const int is_brief = brief_flow && step->rtol >= 3e-9;
    vec k[(1 + MOST_SMALL_STATES) * MOST_STAGES * MOST_SMALL_STATES];
    vec z[MOST_SMALL_STATES], f[MOST_SMALL_STATES], gap[MOST_SMALL_STATES], state_error = {0}, worst = {0};
    OTD_UNROLLED(i, n) z[i] = step->y[i];
    _Pragma("GCC unroll 1") for (int stage = 0; stage < pair->stages; stage++) {
        vec *L = step->L + stage * entries;
        if (is_brief) brief_flow(step->shape, step->p, step->t + stage * time_slots, z, f, L);
        else flow(step->shape, step->p, step->t + stage * time_slots, z, f, L);
        OTD_UNROLLED(i, n) k[stage * n + i] = f[i];
        switch (stage) {
            OTD_STAGE(0) OTD_STAGE(1) OTD_STAGE(2) OTD_STAGE(3) OTD_STAGE(4) OTD_STAGE(5) OTD_STAGE(6)
            OTD_STAGE(7) OTD_STAGE(8) OTD_STAGE(9) OTD_STAGE(10) OTD_STAGE(11) OTD_STAGE(12)
        }
    }
    OTD_UNROLLED(i, n) step->work[i] = z[i];
    otd_end_sums(pair, n, z, gap, k);
    OTD_UNROLLED(i, n) {
        step->new[i] = z[i] = step->y[i] + step->h * z[i];
        vec share = step->h * gap[i] / (step->atol + step->rtol * otd_at_least(otd_abs(z[i]), otd_abs(step->y[i])));
        state_error += share * share;
    }
    for (ptrdiff_t column = 1; column <= step->columns; column++) {
        vec error = {0}, length = {0};
        otd_end_sums(pair, n, z, gap, k + column * n * MOST_STAGES);
        OTD_UNROLLED(i, n) {
            step->new[column * n + i] = z[i] = step->y[column * n + i] + step->h * z[i];
            error += gap[i] * gap[i];
            length += z[i] * z[i];
        }
        worst = otd_maximum(worst, step->h * step->h * error / length);
    }
    return otd_maximum(state_error * (1.0 / n), worst * (1 / (step->rtol * step->rtol)));
}

/* sin and cos within 3e-11, from one reduction to [-pi/2, pi/2]. The sine keeps that relative to itself. */
OTD_INLINE void otd_brief_sincos(vec x, vec *sine, vec *cosine) {
    vec shifted = x * 0x1.45f306dc9c883p-2 + OTD_ROUNDER, half_turns = shifted - OTD_ROUNDER;
    vec r = x - half_turns * 0x1.921fb544p+1 - half_turns * 0x1.0b4611a626331p-33, z = r * r, z2 = z * z;
    vec s = r + (r * z) * ((-0.16666666626149054 + z * 0.008333331108579308)
                           + z2 * ((-0.00019840868206780194 + z * 2.752538426428839e-06) + z2 * -2.388890644761804e-08));
    vec c = (1.0 + z * -0.4999999999793838) + z2 * ((0.041666666503962925 + z * -0.001388888461224677)
            + z2 * ((2.480107016510514e-05 + z * -2.752566062545758e-07) + z2 * 1.9919947566449103e-09));
    otd_bits sign = (otd_bits)shifted << 63;
    *sine = (vec)((otd_bits)s ^ sign);
    *cosine = (vec)((otd_bits)c ^ sign);
    if (otd_is_huge(x)) {
        *sine = otd_huge_sin(x, *sine);
        *cosine = otd_huge_cos(x, *cosine);
    }
}

#endif
