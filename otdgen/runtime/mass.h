/* Solving with a mass matrix: one n by n matrix in each lane, row by row. */
#ifndef OTDGEN_MASS_H
#define OTDGEN_MASS_H

#include "lanes.h"

/* Beyond this sum of |M_ij inverse_ji|, which no choice of units changes, M is singular but for rounding. */
#define OTD_SINGULAR 1e13

/* In place, by Gauss-Jordan elimination. Each lane chooses its own pivots. A singular matrix gives NaN. */
OTD_INLINE void otd_invert(vec *matrix, int n) {
    vec both[n][2 * n];
    for (int i = 0; i < n; i++) {
        /* Rows of one size, so that the unit of an equation does not choose the pivot. */
        vec largest = otd_splat(0);
        for (int j = 0; j < n; j++) largest = otd_at_least(largest, otd_abs(matrix[i * n + j]));
        vec scale = 1.0 / largest;
        for (int j = 0; j < n; j++) {
            both[i][j] = scale * matrix[i * n + j];
            both[i][n + j] = otd_splat(0);
        }
        both[i][n + i] = scale;
    }
    for (int k = 0; k < n; k++) {
        for (int i = k + 1; i < n; i++) {
            mask larger = otd_less(otd_abs(both[k][k]), otd_abs(both[i][k]));
            if (!otd_lane_bits(larger)) continue;
            for (int j = k; j < 2 * n; j++) {
                vec upper = both[k][j];
                both[k][j] = otd_select(larger, both[i][j], upper);
                both[i][j] = otd_select(larger, upper, both[i][j]);
            }
        }
        vec reciprocal = 1.0 / both[k][k];
        for (int j = k + 1; j < 2 * n; j++) both[k][j] *= reciprocal;
        for (int i = 0; i < n; i++) {
            if (i == k) continue;
            vec factor = both[i][k];
            for (int j = k + 1; j < 2 * n; j++) both[i][j] -= factor * both[k][j];
        }
    }
    vec condition = otd_splat(0);
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++) condition += otd_abs(matrix[i * n + j] * both[j][n + i]);
    mask regular = otd_less(condition, otd_splat(OTD_SINGULAR));
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++) matrix[i * n + j] = otd_select(regular, both[i][n + j], otd_splat(NAN));
}

/* column = matrix column. There is one call for each state, so a single copy keeps the build short. */
OTD_RARE void otd_apply_inverse(vec *column, const vec *matrix, int n) {
    vec given[n];
    for (int j = 0; j < n; j++) given[j] = column[j];
    for (int i = 0; i < n; i++) {
        vec sum = otd_splat(0);
        for (int j = 0; j < n; j++) sum += matrix[i * n + j] * given[j];
        column[i] = sum;
    }
}

#endif
