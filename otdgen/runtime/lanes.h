/* The vector type, and what Cython's operators cannot say about it: comparisons, selects, bits and gathers.
   Compiler builtins stand in for <immintrin.h>, which takes longer to parse than a system takes to compile. */
#ifndef OTDGEN_LANES_H
#define OTDGEN_LANES_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "otdgen needs IEEE arithmetic: remove -ffast-math, -Ofast and -ffinite-math-only from CC"
#endif

#ifndef OTDGEN_LANES
#if defined(__AVX512F__)
#define OTDGEN_LANES 8
#elif defined(__AVX__)
#define OTDGEN_LANES 4
#else
#define OTDGEN_LANES 2
#endif
#endif

typedef double vec __attribute__((vector_size(8 * OTDGEN_LANES)));
typedef long long mask __attribute__((vector_size(8 * OTDGEN_LANES)));
typedef unsigned long long otd_bits __attribute__((vector_size(8 * OTDGEN_LANES)));
typedef double otd_unaligned __attribute__((vector_size(8 * OTDGEN_LANES), aligned(8)));

#define OTD_INLINE static inline __attribute__((always_inline, unused))
#define OTD_RARE static __attribute__((noinline, unused))
#define OTD_EACH_LANE for (int lane = 0; lane < OTDGEN_LANES; lane++)
#define OTD_SIGN 0x8000000000000000ULL
/* Adding 1.5 * 2^52 rounds to an integer and leaves it in the low bits. */
#define OTD_ROUNDER 0x1.8p52

#if OTDGEN_LANES == 4 && defined(__AVX__)
#define OTD_AVX 1
#elif OTDGEN_LANES == 8 && defined(__AVX512DQ__)
#define OTD_AVX512 1
#endif

OTD_INLINE vec otd_splat(double x) { return x - (vec){0}; }
OTD_INLINE mask otd_less(vec a, vec b) { return (mask)(a < b); }
OTD_INLINE mask otd_less_equal(vec a, vec b) { return (mask)(a <= b); }
OTD_INLINE mask otd_equal(vec a, vec b) { return (mask)(a == b); }

OTD_INLINE vec otd_select(mask chosen, vec a, vec b) {
#ifdef OTD_AVX
    return __builtin_ia32_blendvpd256(b, a, (vec)chosen);
#else
    return (vec)((chosen & (mask)a) | (~chosen & (mask)b));
#endif
}

OTD_INLINE vec otd_select_by_sign(vec negative, vec a, vec b) {
#if defined(OTD_AVX) && !defined(__clang__)
    /* GCC would first widen the sign to a mask. */
    __asm__("vblendvpd %3, %2, %1, %0" : "=x"(a) : "x"(b), "x"(a), "x"(negative));
    return a;
#elif defined(OTD_AVX512) && !defined(__clang__)
    return __builtin_ia32_blendmpd_512_mask(b, a, __builtin_ia32_cvtq2mask512((mask)negative));
#else
    return otd_select((mask)negative >> 63, a, b);
#endif
}

/* Bit i is set where lane i is true. */
OTD_INLINE int otd_lane_bits(mask m) {
#ifdef OTD_AVX
    return __builtin_ia32_movmskpd256((vec)m);
#elif defined(OTD_AVX512)
    return __builtin_ia32_cvtq2mask512(m);
#else
    int bits = 0;
    OTD_EACH_LANE bits |= (int)(m[lane] & (1 << lane));
    return bits;
#endif
}

OTD_INLINE vec otd_sqrt(vec x) {
#if defined(OTD_AVX) && !defined(__clang__)
    return __builtin_ia32_sqrtpd256(x);
#elif defined(OTD_AVX512) && !defined(__clang__)
    return __builtin_ia32_sqrtpd512_mask(x, x, 0xff, 4);
#else
    OTD_EACH_LANE x[lane] = sqrt(x[lane]);
    return x;
#endif
}

OTD_INLINE vec otd_abs(vec x) { return (vec)((otd_bits)x & ~OTD_SIGN); }
OTD_INLINE vec otd_copysign(vec x, vec from) { return (vec)((otd_bits)otd_abs(x) | ((otd_bits)from & OTD_SIGN)); }
OTD_INLINE mask otd_finite(vec x) { return otd_less(otd_abs(x), otd_splat(INFINITY)); }
OTD_INLINE vec otd_keep(mask chosen, vec x) { return (vec)(chosen & (mask)x); }

/* These two return a NaN in `x` and ignore one in `limit`. */
#ifdef OTD_AVX
OTD_INLINE vec otd_at_least(vec x, vec limit) { return __builtin_ia32_maxpd256(limit, x); }
OTD_INLINE vec otd_at_most(vec x, vec limit) { return __builtin_ia32_minpd256(limit, x); }
#elif defined(OTD_AVX512) && !defined(__clang__)
OTD_INLINE vec otd_at_least(vec x, vec limit) { return __builtin_ia32_maxpd512_mask(limit, x, x, 0xff, 4); }
OTD_INLINE vec otd_at_most(vec x, vec limit) { return __builtin_ia32_minpd512_mask(limit, x, x, 0xff, 4); }
#else
OTD_INLINE vec otd_at_least(vec x, vec limit) { return otd_select(otd_less(x, limit), limit, x); }
OTD_INLINE vec otd_at_most(vec x, vec limit) { return otd_select(otd_less(limit, x), limit, x); }
#endif

/* These two return a NaN in either argument, which fmax and fmin would hide. */
OTD_INLINE vec otd_maximum(vec a, vec b) { return otd_select(otd_equal(b, b), otd_at_least(a, b), b); }
OTD_INLINE vec otd_minimum(vec a, vec b) { return otd_select(otd_equal(b, b), otd_at_most(a, b), b); }

OTD_INLINE vec otd_floor(vec x) {
#ifdef OTD_AVX
    return __builtin_ia32_roundpd256(x, 9);
#elif defined(OTD_AVX512)
    return __builtin_ia32_rndscalepd_mask(x, 9, x, 0xff, 4);
#else
    OTD_EACH_LANE x[lane] = floor(x[lane]);
    return x;
#endif
}
OTD_INLINE vec otd_ceiling(vec x) { return -otd_floor(-x); }

/* 2^k, for a whole k in [-1022, 1023]. */
OTD_INLINE vec otd_power_of_two(vec k) { return (vec)((otd_bits)(k + (OTD_ROUNDER + 1023)) << 52); }

/* A positive normal x is mantissa(x) * 2^exponent(x), with the mantissa in [1, 2). */
OTD_INLINE vec otd_exponent(vec x) {
    return (vec)(((otd_bits)x >> 52) | (otd_bits)otd_splat(0x1p52)) - (0x1p52 + 1023);
}
OTD_INLINE vec otd_mantissa(vec x) { return (vec)(((otd_bits)x & 0xfffffffffffffULL) | (otd_bits)otd_splat(1)); }

/* x^(-1/16) within 4%: the bits of a double are nearly its logarithm. */
OTD_INLINE vec otd_rough_inverse_root16(vec x) { return (vec)(0x43ee000000000000ULL - ((otd_bits)otd_abs(x) >> 4)); }

/* The sum of the lanes, in every lane. */
OTD_INLINE vec otd_lane_sum(vec x) {
#if OTDGEN_LANES == 8
    return otd_splat(((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7])));
#elif OTDGEN_LANES == 4
    return otd_splat((x[0] + x[2]) + (x[1] + x[3]));
#elif OTDGEN_LANES == 2
    return otd_splat(x[0] + x[1]);
#else
    return x;
#endif
}

/* Loops over index tables. An `at` that is not negative is the first of consecutive elements. Otherwise ~at is
   where `scattered` lists one element per lane, with -1 for one that lies outside the lattice. At an edge, these
   are parts of two runs of consecutive elements. So three numbers follow: where each run would start in lane 0, and
   a byte for each with a bit for the lanes that it fills. The bytes are 0 if two runs are not enough. */
OTD_INLINE vec otd_load(const vec *from, int32_t at) { return *(const otd_unaligned *)((const double *)from + at); }
OTD_INLINE void otd_store(vec *to, int32_t at, vec x) { *(otd_unaligned *)((double *)to + at) = x; }

/* Fill some lanes of `others`, which are zero there. The rest are not read, so they may lie outside the array. */
#ifdef OTD_AVX512
OTD_INLINE vec otd_load_lanes(const vec *from, int32_t at, int lanes, vec others) {
    return __builtin_ia32_loadupd512_mask((const double *)from + at, others, lanes);
}
#elif defined(OTD_AVX)
OTD_INLINE vec otd_load_lanes(const vec *from, int32_t at, int lanes, vec others) {
    mask chosen = (mask)(((otd_bits){0} + lanes) << (otd_bits){63, 62, 61, 60});
    vec loaded = __builtin_ia32_maskloadpd256((const vec *)((const double *)from + at), chosen);
    return (vec)((mask)loaded | (mask)others);
}
#endif

OTD_INLINE vec otd_fetch(const vec *from, int32_t at, const int32_t *scattered) {
    if (__builtin_expect(at >= 0, 1)) return otd_load(from, at);
    const int32_t *index = scattered + ~(ptrdiff_t)at;
#if defined(OTD_AVX512) || defined(OTD_AVX)
    const int32_t *runs = index + OTDGEN_LANES;
    if (runs[2]) return otd_load_lanes(from, runs[1], runs[2] >> 8, otd_load_lanes(from, runs[0], runs[2], (vec){0}));
#endif
#define OTD_AT(lane) (index[lane] < 0 ? 0 : ((const double *)from)[index[lane]])
#if OTDGEN_LANES == 8
    return (vec){OTD_AT(0), OTD_AT(1), OTD_AT(2), OTD_AT(3), OTD_AT(4), OTD_AT(5), OTD_AT(6), OTD_AT(7)};
#elif OTDGEN_LANES == 4
    return (vec){OTD_AT(0), OTD_AT(1), OTD_AT(2), OTD_AT(3)};
#elif OTDGEN_LANES == 2
    return (vec){OTD_AT(0), OTD_AT(1)};
#else
    return (vec){OTD_AT(0)};
#endif
}

OTD_INLINE void otd_put(vec *to, int32_t at, const int32_t *scattered, vec x) {
    if (__builtin_expect(at >= 0, 1)) otd_store(to, at, x);
    else OTD_EACH_LANE if (scattered[~at + lane] >= 0) ((double *)to)[scattered[~at + lane]] = x[lane];
}

OTD_INLINE void otd_add_to(vec *to, int32_t at, const int32_t *scattered, vec x) {
    if (__builtin_expect(at >= 0, 1)) otd_store(to, at, otd_load(to, at) + x);
    else OTD_EACH_LANE if (scattered[~at + lane] >= 0) ((double *)to)[scattered[~at + lane]] += x[lane];
}

/* x, with zero in the lanes that lie outside the lattice. */
OTD_INLINE vec otd_inside(int32_t at, const int32_t *scattered, vec x) {
    if (at < 0) OTD_EACH_LANE if (scattered[~at + lane] < 0) x[lane] = 0;
    return x;
}

/* Add x to the entries (row, column) of a dense n by n matrix of doubles. */
OTD_RARE void otd_add_to_matrix(vec *to, ptrdiff_t n, int32_t row, int32_t column, const int32_t *scattered, vec x) {
    OTD_EACH_LANE {
        ptrdiff_t i = row < 0 ? scattered[~row + lane] : row + lane;
        ptrdiff_t j = column < 0 ? scattered[~column + lane] : column + lane;
        if (i >= 0 && j >= 0) ((double *)to)[i * n + j] += x[lane];
    }
}

/* A column of `count` numbers takes one lane of as many vectors or, `along` the state, fills vectors end to end. */
OTD_INLINE ptrdiff_t otd_column_size(ptrdiff_t count, int along) {
    return along ? (count + OTDGEN_LANES - 1) / OTDGEN_LANES : count;
}
OTD_INLINE double *otd_entry(const vec *column, ptrdiff_t i, int lane, int along) {
    return (double *)column + (along ? i : i * OTDGEN_LANES + lane);
}

/* A trajectory's single numbers take its lane or, along the state, every lane. */
OTD_INLINE void otd_set_lane(vec *number, int lane, int along, double value) {
    if (along) *number = otd_splat(value);
    else ((double *)number)[lane] = value;
}
/* A list of such numbers, as a column: along the state, one operation then serves several. */
OTD_INLINE void otd_pack(vec *column, ptrdiff_t i, int along, vec number) {
    if (along) ((double *)column)[i] = number[0];
    else column[i] = number;
}
OTD_INLINE vec otd_unpack(const vec *column, ptrdiff_t i, int along) {
    return along ? otd_splat(((const double *)column)[i]) : column[i];
}
OTD_INLINE vec otd_total(vec partial, int along) { return along ? otd_lane_sum(partial) : partial; }

OTD_INLINE vec otd_dot(const vec *a, const vec *b, ptrdiff_t size, int along) {
    vec sum = {0};
    ptrdiff_t i = 0;
    if (size >= 8) {
        vec second = {0}, third = {0}, fourth = {0};
        for (; i + 4 <= size; i += 4) {
            sum += a[i] * b[i];
            second += a[i + 1] * b[i + 1];
            third += a[i + 2] * b[i + 2];
            fourth += a[i + 3] * b[i + 3];
        }
        sum = (sum + second) + (third + fourth);
    }
    for (; i < size; i++) sum += a[i] * b[i];
    return otd_total(sum, along);
}

/* from -= factor * column */
OTD_INLINE void otd_subtract(vec *from, vec factor, const vec *column, ptrdiff_t size) {
    for (ptrdiff_t i = 0; i < size; i++) from[i] -= factor * column[i];
}

#endif
