/* Evaluates the splines that data/spline.py fits. Only a system with tables includes this.
   A table comes as a parameter whose value is its address. Each lane has a place of its own in it. */
#ifndef OTDGEN_SPLINE_H
#define OTDGEN_SPLINE_H

#include "lanes.h"

#define OTD_FOR(i, count) _Pragma("GCC unroll 16") for (int i = 0; i < (count); i++)

enum { OTD_LEFT_DATA = 13, OTD_ON_LAND = 14 }; /* as in engine/status.py */

typedef struct {
    double first, density, cells; /* the first edge, the cells in a unit of an even axis, and their number */
    double period, seam;          /* a coordinate is taken into the period after the seam, unless the period is 0 */
    double low, high;             /* beyond these it has left the data */
    double nodes, land_stride;
    int64_t stride;
    const double *edges, *basis; /* NULL on an even axis */
} Axis;

typedef struct {
    const double *coefficients; /* the components of a node lie together */
    const unsigned char *land;  /* or NULL */
    Axis axes[4];
} Table;

/* What one call computes. It is a constant, so that every loop over it unrolls. */
#define OTD_MOST_WANTED 16
#define OTD_MOST_COMPONENTS 3
typedef struct {
    int axes, components, degree[4];
    int count, orders[OTD_MOST_WANTED][4]; /* the derivatives, each by its order along every axis */
} Wanted;

/* Where a coordinate lies: `share` of the way through a cell, of which `density` would fill a unit. */
typedef struct {
    vec cell, share, density;
    vec turns; /* whole periods that were taken off */
    mask outside;
} Place;

/* The weights of an even axis, for degrees 1 and 3, by power of the share. */
static const double OTD_EVEN_BASIS[2][4][4] = {
    {{1, 0}, {-1, 1}},
    {{1. / 6, 4. / 6, 1. / 6, 0}, {-0.5, 0, 0.5, 0}, {0.5, -1, 0.5, 0}, {-1. / 6, 0.5, -0.5, 1. / 6}},
};

#ifdef __clang__
#define OTD_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define OTD_SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (mask){__VA_ARGS__})
#endif
#if OTDGEN_LANES == 8
#define OTD_EVERY_OTHER(a, b, i) OTD_SHUFFLE(a, b, i, i + 2, i + 4, i + 6, i + 8, i + 10, i + 12, i + 14)
#elif OTDGEN_LANES == 4
#define OTD_EVERY_OTHER(a, b, i) OTD_SHUFFLE(a, b, i, i + 2, i + 4, i + 6)
#elif OTDGEN_LANES == 2
#define OTD_EVERY_OTHER(a, b, i) OTD_SHUFFLE(a, b, i, i + 2)
#else
#define OTD_EVERY_OTHER(a, b, i) (a)
#endif

/* From a vector of numbers for each lane, to a vector of lanes for each number. */
OTD_INLINE void otd_transpose(const vec *by_lane, vec *by_number) {
    vec next[OTDGEN_LANES];
    OTD_FOR(i, OTDGEN_LANES) by_number[i] = by_lane[i];
    OTD_FOR(round, __builtin_ctz(OTDGEN_LANES)) {
        OTD_FOR(i, OTDGEN_LANES / 2) {
            next[i] = OTD_EVERY_OTHER(by_number[2 * i], by_number[2 * i + 1], 0);
            next[i + OTDGEN_LANES / 2] = OTD_EVERY_OTHER(by_number[2 * i], by_number[2 * i + 1], 1);
        }
        OTD_FOR(i, OTDGEN_LANES) by_number[i] = next[i];
    }
}

/* Between 0 and `most`, even for NaN: what follows reads memory there. */
OTD_INLINE vec otd_clipped(vec x, double most) {
    return otd_at_most(otd_keep(otd_less(otd_splat(0), x), x), otd_splat(most));
}

/* For a whole number that is not negative. */
OTD_INLINE mask otd_as_integer(vec x) { return (mask)(x + 0x1p52) - (mask)otd_splat(0x1p52); }

OTD_RARE void otd_search(const Axis *axis, const vec *x, Place *place) {
    const double *edge[OTDGEN_LANES];
    vec width;
    OTD_EACH_LANE edge[lane] = axis->edges;
    for (int64_t left = (int64_t)axis->cells; left > 1; left -= left / 2)
        OTD_FOR(lane, OTDGEN_LANES) edge[lane] += edge[lane][left / 2] <= (*x)[lane] ? left / 2 : 0;
    OTD_EACH_LANE {
        place->cell[lane] = (double)(edge[lane] - axis->edges);
        place->share[lane] = (*x)[lane] - edge[lane][0];
        width[lane] = edge[lane][1] - edge[lane][0];
    }
    place->density = 1 / width;
    place->share *= place->density;
}

/* Beyond the ends the last cells go on, because a trial stage that lies outside is not yet an exit. */
OTD_INLINE Place otd_place(const Axis *axis, vec x) {
    vec turns = otd_splat(0);
    if (axis->period != 0) {
        turns = otd_floor((x - axis->seam) * (1 / axis->period));
        x -= turns * axis->period;
    }
    mask outside = otd_less(x, otd_splat(axis->low)) | otd_less(otd_splat(axis->high), x);
    if (axis->edges) {
        Place found = {.turns = turns, .outside = outside};
        vec sought = x;
        otd_search(axis, &sought, &found);
        return found;
    }
    vec position = (x - axis->first) * axis->density;
    vec cell = otd_clipped(otd_floor(position), axis->cells - 1);
    return (Place){cell, position - cell, otd_splat(axis->density), turns, outside};
}

OTD_RARE void otd_gather_basis(const Axis *axis, vec cell, vec *basis) {
    mask index = otd_as_integer(cell);
    for (int first = 0; first < 16; first += OTDGEN_LANES) {
        vec by_lane[OTDGEN_LANES];
        OTD_FOR(lane, OTDGEN_LANES) by_lane[lane] = *(const otd_unaligned *)(axis->basis + 16 * index[lane] + first);
        otd_transpose(by_lane, basis + first);
    }
}

/* The weights of the coefficients, for each order of derivative up to `top`. `basis` is by power, then by weight. */
OTD_INLINE void otd_weigh(const vec *basis, int degree, int top, Place place, vec weights[4][4]) {
    vec scale = otd_splat(1);
    OTD_FOR(order, top + 1) {
        OTD_FOR(k, degree + 1) {
            vec sum = otd_splat(0);
            OTD_FOR(below, degree + 1 - order) {
                int power = degree - below, factor = 1;
                OTD_FOR(i, order) factor *= power - i;
                vec term = (double)factor * basis[4 * power + k];
                sum = below ? sum * place.share + term : term;
            }
            weights[order][k] = order ? scale * sum : sum;
        }
        scale *= place.density;
    }
}

OTD_INLINE void otd_weights(const Axis *axis, int degree, int top, Place place, vec weights[4][4]) {
    if (axis->basis) {
        vec gathered[16];
        otd_gather_basis(axis, place.cell, gathered);
        otd_weigh(gathered, degree, top, place, weights);
    } else {
        vec constant[16];
        OTD_FOR(i, 16) constant[i] = otd_splat(OTD_EVEN_BASIS[degree / 2][i / 4][i % 4]);
        otd_weigh(constant, degree, top, place, weights);
    }
}

/* Where the nearest node has no data. */
OTD_INLINE mask otd_on_land(const Table *table, int axes, const Place *places) {
    vec offset = otd_splat(0);
    OTD_FOR(a, axes) {
        const Axis *axis = &table->axes[a];
        vec node = places[a].cell + otd_keep(otd_less_equal(otd_splat(0.5), places[a].share), otd_splat(1));
        /* On a closed axis, the last edge is the first node. */
        offset += otd_keep(otd_less(node, otd_splat(axis->nodes)), node) * axis->land_stride;
    }
    mask index = otd_as_integer(offset), found = {0};
    OTD_FOR(lane, OTDGEN_LANES) found[lane] = -(long long)table->land[index[lane]];
    return found;
}

/* The first of the wanted derivatives that has the same orders as this one, except along the last axis. */
OTD_INLINE int otd_first_alike(const Wanted *wanted, int which) {
    OTD_FOR(other, which) {
        int alike = 1;
        OTD_FOR(a, wanted->axes - 1) alike &= wanted->orders[other][a] == wanted->orders[which][a];
        if (alike) return other;
    }
    return which;
}

/* In one lane: sum a vector of consecutive coefficients over every axis but the last. The first axis is summed first,
   since it is usually the time, whose sums all the derivatives share. An axis that the table lacks has one term. */
OTD_INLINE void otd_sum_rows(const Wanted *wanted, const Table *table, const double *corner, vec weights[4][4][4],
                             int lane, vec *sums) {
#define OTD_TERMS(a) (a < wanted->axes - 1 ? wanted->degree[a] + 1 : 1)
#define OTD_ADD_TERM(sum, a, k, term) \
    do { \
        vec product = a < wanted->axes - 1 ? ((const double *)&weights[a][wanted->orders[m][a]][k])[lane] * term : term; \
        sum = k ? sum + product : product; \
    } while (0)
    vec middle[OTD_MOST_WANTED];
    OTD_FOR(k2, OTD_TERMS(2)) {
        OTD_FOR(k1, OTD_TERMS(1)) OTD_FOR(m, wanted->count) {
            const double *row = corner + k2 * table->axes[2].stride + k1 * table->axes[1].stride;
            vec inner = otd_splat(0);
            OTD_FOR(k0, OTD_TERMS(0)) OTD_ADD_TERM(inner, 0, k0, *(const otd_unaligned *)(row + k0 * table->axes[0].stride));
            OTD_ADD_TERM(middle[m], 1, k1, inner);
        }
        OTD_FOR(m, wanted->count) OTD_ADD_TERM(sums[m], 2, k2, middle[m]);
    }
}

/* out[m * components + c] is the m-th of the wanted derivatives of the component c. `positions` count cells, with no
   jump at a seam, and stand still outside. Returns the status with which a trajectory would end there, or 0.

   Along the last axis a lane's coefficients are consecutive, so each lane sums whole rows of them with plain loads.
   The rows are then transposed, and the last axis is summed for all lanes at once. */
OTD_INLINE vec otd_look_up(const Wanted *wanted, vec address, const vec *x, vec *out, vec *positions) {
    enum { MOST_PIECES = (4 * OTD_MOST_COMPONENTS + OTDGEN_LANES - 1) / OTDGEN_LANES };
    const Table *table = (const Table *)(intptr_t)address[0];
    const int last = wanted->axes - 1, width = wanted->degree[last] + 1, components = wanted->components;
    const int pieces = (width * components + OTDGEN_LANES - 1) / OTDGEN_LANES;
    vec weights[4][4][4], offset = otd_splat(0), rows[OTD_MOST_WANTED][MOST_PIECES][OTDGEN_LANES];
    Place places[4];
    mask outside = {0};
    OTD_FOR(a, wanted->axes) {
        const Axis *axis = &table->axes[a];
        int top = 0;
        OTD_FOR(m, wanted->count) top = wanted->orders[m][a] > top ? wanted->orders[m][a] : top;
        places[a] = otd_place(axis, x[a]);
        otd_weights(axis, wanted->degree[a], top, places[a], weights[a]);
        offset += places[a].cell * (double)axis->stride;
        positions[a] = places[a].turns * axis->cells + places[a].cell + otd_clipped(places[a].share, 1);
        outside |= places[a].outside;
    }
    vec ending = table->land ? otd_keep(otd_on_land(table, wanted->axes, places), otd_splat(OTD_ON_LAND)) : otd_splat(0);
    mask corners = otd_as_integer(offset);
    _Pragma("GCC unroll 1") OTD_EACH_LANE OTD_FOR(piece, pieces) {
        vec sums[OTD_MOST_WANTED];
        otd_sum_rows(wanted, table, table->coefficients + corners[lane] + piece * OTDGEN_LANES, weights, lane, sums);
        OTD_FOR(m, wanted->count) if (otd_first_alike(wanted, m) == m) rows[m][piece][lane] = sums[m];
    }
    OTD_FOR(m, wanted->count) {
        vec numbers[MOST_PIECES * OTDGEN_LANES];
        const vec *along = weights[last][wanted->orders[m][last]];
        OTD_FOR(piece, pieces) otd_transpose(rows[otd_first_alike(wanted, m)][piece], numbers + piece * OTDGEN_LANES);
        OTD_FOR(c, components) {
            vec sum = along[0] * numbers[c];
            OTD_FOR(k, width - 1) sum += along[k + 1] * numbers[(k + 1) * components + c];
            out[m * components + c] = sum;
        }
    }
    return otd_select(outside, otd_splat(OTD_LEFT_DATA), ending);
}

#endif
