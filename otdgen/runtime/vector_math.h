/* Elementary functions of a vector, within 4 ulp, but for the Bessel functions.
   Each lane's result depends on that lane alone. The coefficients are Chebyshev fits over the reduced range,
   made with mpmath.chebyfit. */
#ifndef OTDGEN_VECTOR_MATH_H
#define OTDGEN_VECTOR_MATH_H

#include "lanes.h"

#define OTD_BY_LANE(name) \
    OTD_RARE vec otd_##name(vec x) { OTD_EACH_LANE x[lane] = name(x[lane]); return x; }
#define OTD_BY_LANE_2(name) \
    OTD_RARE vec otd_##name(vec x, vec y) { OTD_EACH_LANE x[lane] = name(x[lane], y[lane]); return x; }
OTD_BY_LANE(tan) OTD_BY_LANE(asin) OTD_BY_LANE(acos) OTD_BY_LANE(atan) OTD_BY_LANE(erf) OTD_BY_LANE(erfc)
OTD_BY_LANE(sinh) OTD_BY_LANE(cosh) OTD_BY_LANE(asinh) OTD_BY_LANE(acosh) OTD_BY_LANE(atanh)
OTD_BY_LANE_2(hypot)

/* Bessel functions of whole order. C has the first two kinds. */
OTD_RARE vec otd_besselj(vec order, vec x) { OTD_EACH_LANE x[lane] = jn((int)order[lane], x[lane]); return x; }
OTD_RARE vec otd_bessely(vec order, vec x) { OTD_EACH_LANE x[lane] = yn((int)order[lane], x[lane]); return x; }

/* The power series, whose terms all have one sign. */
OTD_RARE vec otd_besseli(vec order, vec x) {
    OTD_EACH_LANE {
        double n = fabs(order[lane]), half = 0.5 * x[lane], term = 1;
        for (int k = 1; k <= n; k++) term *= half / k;
        double sum = term;
        for (int k = 1; fabs(term) > 1e-17 * fabs(sum); k++) sum += term *= half / k * (half / (k + n));
        x[lane] = sum;
    }
    return x;
}

/* K0 and K1 are integrals of exp(-x cosh t) cosh(n t), for which the trapezoid rule converges geometrically.
   The recurrence to higher orders is stable. */
OTD_RARE vec otd_besselk(vec order, vec x) {
    OTD_EACH_LANE {
        double z = x[lane];
        if (!(z > 0 && z < 750)) {
            x[lane] = z == 0 ? INFINITY : z > 0 ? 0 : NAN;
            continue;
        }
        double step = fmin(0.2, 0.5 / sqrt(z)), lower = 0.5, upper = 0.5, term = 1;
        for (int k = 1; term > 1e-18 * upper; k++) {
            double half = sinh(0.5 * k * step), rise = 2 * half * half, weight = exp(-z * rise);
            lower += weight;
            upper += term = weight * (1 + rise);
        }
        for (int n = 1; n < fabs(order[lane]); n++) {
            double next = lower + 2 * n / z * upper;
            lower = upper;
            upper = next;
        }
        x[lane] = (order[lane] == 0 ? lower : upper) * step * exp(-z);
    }
    return x;
}

/* Mathematics has one zero: adding 0 turns -0 into it, so that atan2(-y, -1) is pi at y = 0. */
OTD_RARE vec otd_atan2(vec y, vec x) {
    OTD_EACH_LANE y[lane] = atan2(y[lane] + 0.0, x[lane] + 0.0);
    return y;
}

/* The remainder takes the sign of the divisor, as in sympy; C's takes that of the dividend. */
OTD_RARE vec otd_mod_by_lane(vec x, vec divisor) {
    OTD_EACH_LANE {
        double rest = fmod(x[lane], divisor[lane]);
        x[lane] = rest != 0 && (rest < 0) != (divisor[lane] < 0) ? rest + divisor[lane] : rest;
    }
    return x;
}

/* The same bits, since a fused multiply-add with the right quotient rounds the exact remainder once. */
OTD_INLINE vec otd_mod(vec x, vec divisor) {
#if defined(__FMA__) || defined(__ARM_FEATURE_FMA)
    vec quotient = otd_floor(x / divisor), rest;
    OTD_EACH_LANE rest[lane] = __builtin_fma(-quotient[lane], divisor[lane], x[lane]);
    mask wrong = otd_less_equal(rest, otd_splat(0)) | otd_less_equal(divisor, rest) | ~otd_finite(rest);
    if (__builtin_expect(!otd_lane_bits(wrong), 1)) return rest;
#endif
    return otd_mod_by_lane(x, divisor);
}

OTD_INLINE vec otd_sign(vec x) {
    return otd_select(otd_less(otd_splat(0), otd_abs(x)), otd_copysign(otd_splat(1), x), x);
}

/* A product that is zero when its first factor is, even if the second is infinite. */
OTD_INLINE vec otd_zero_or_product(vec a, vec b) { return otd_keep(~otd_equal(a, otd_splat(0)), a * b); }

#define OTD_SINCOS_LIMIT 1e6

OTD_RARE vec otd_huge_sin(vec x, vec sine) {
    OTD_EACH_LANE if (fabs(x[lane]) > OTD_SINCOS_LIMIT) sine[lane] = sin(x[lane]);
    return sine;
}
OTD_RARE vec otd_huge_cos(vec x, vec cosine) {
    OTD_EACH_LANE if (fabs(x[lane]) > OTD_SINCOS_LIMIT) cosine[lane] = cos(x[lane]);
    return cosine;
}

OTD_INLINE int otd_is_huge(vec x) {
    return __builtin_expect(otd_lane_bits(otd_less(otd_splat(OTD_SINCOS_LIMIT), otd_abs(x))), 0);
}

/* x - quarters * pi/2, with pi/2 in three parts, the first two so short that their multiples are exact. */
OTD_INLINE vec otd_reduce(vec x, vec quarters) {
    return x - quarters * 0x1.921fb544p+0 - quarters * 0x1.0b4611a6p-34 - quarters * 0x1.3198a2e037073p-69;
}

OTD_INLINE void otd_sincos(vec x, vec *sine, vec *cosine) {
    vec shifted = x * 0x1.45f306dc9c883p-1 + OTD_ROUNDER, r = otd_reduce(x, shifted - OTD_ROUNDER);
    vec z = r * r, z2 = z * z;
    vec s = r + (r * z) * ((-0.16666666666666666 + z * 0.008333333333330925)
                           + z2 * (-0.00019841269836722418 + z * (2.755731608381636e-06
                                   + z * (-2.5051127944014188e-08 + z * 1.5917848524808262e-10))));
    vec c = (1.0 - 0.5 * z) + z2 * ((0.041666666666666664 + z * -0.0013888888888887382)
                                    + z2 * (2.480158729874307e-05 + z * (-2.7557317260008837e-07
                                            + z * (2.0876143827993133e-09 + z * -1.1382456778061306e-11))));
    /* The two low bits of the quadrant, each moved to the sign. */
    otd_bits odd = (otd_bits)shifted << 63, half = (otd_bits)shifted >> 1 << 63;
    *sine = (vec)((otd_bits)otd_select_by_sign((vec)odd, c, s) ^ half);
    *cosine = (vec)((otd_bits)otd_select_by_sign((vec)odd, s, c) ^ (half ^ odd));
    if (otd_is_huge(x)) {
        *sine = otd_huge_sin(x, *sine);
        *cosine = otd_huge_cos(x, *cosine);
    }
}

/* Alone, either needs one polynomial: sin r on [-pi/2, pi/2], negated if the low bit of `shifted` is set. */
OTD_INLINE vec otd_half_turn_sin(vec r, vec shifted) {
    vec z = r * r, z2 = z * z;
    vec high = -2.5052107616384595e-08 + z * (1.6058977272815506e-10
               + z * (-7.643969031052769e-13 + z * 2.731428986122616e-15));
    vec s = r + (r * z) * ((-0.16666666666666666 + z * 0.008333333333333316)
                           + z2 * ((-0.00019841269841254955 + z * 2.755731921915843e-06) + z2 * high));
    return (vec)((otd_bits)s ^ (otd_bits)shifted << 63);
}
OTD_INLINE vec otd_sin(vec x) {
    vec shifted = x * 0x1.45f306dc9c883p-2 + OTD_ROUNDER;
    vec sine = otd_half_turn_sin(otd_reduce(x, 2.0 * (shifted - OTD_ROUNDER)), shifted);
    return otd_is_huge(x) ? otd_huge_sin(x, sine) : sine;
}
OTD_INLINE vec otd_cos(vec x) {
    vec shifted = (x * 0x1.45f306dc9c883p-2 + 0.5) + OTD_ROUNDER;
    vec cosine = otd_half_turn_sin(otd_reduce(x, 2.0 * (shifted - OTD_ROUNDER) - 1.0), shifted);
    return otd_is_huge(x) ? otd_huge_cos(x, cosine) : cosine;
}

#define OTD_LN2_HIGH 0x1.62e42fefa2p-1
#define OTD_LN2_LOW 0x1.9ef35793c7673p-41

/* exp(x + tail) = (1 + result) * 2^k */
OTD_INLINE vec otd_exp_fraction(vec x, vec tail, vec *k) {
    x = otd_at_most(otd_at_least(x, otd_splat(-750)), otd_splat(710));
    *k = (x * 0x1.71547652b82fep+0 + OTD_ROUNDER) - OTD_ROUNDER;
    vec r = (x - *k * OTD_LN2_HIGH) + (tail - *k * OTD_LN2_LOW), r2 = r * r, r4 = r2 * r2;
    vec low = (0.5 + r * 0.1666666666666667) + r2 * (0.04166666666666667 + r * 0.008333333333326084);
    vec middle = (0.0013888888888883711 + r * 0.0001984126987500228)
                 + r2 * (2.480158732567746e-05 + r * 2.755725517000089e-06);
    vec high = (2.755727347871858e-07 + r * 2.5105312729622103e-08) + r2 * 2.09147553258932e-09;
    return r + r2 * (low + r4 * (middle + r4 * high));
}

/* x * 2^k in two steps, which reach the subnormals and infinity. */
OTD_INLINE vec otd_scale(vec x, vec k) {
    vec half = (k * 0.5 + OTD_ROUNDER) - OTD_ROUNDER;
    return x * otd_power_of_two(half) * otd_power_of_two(k - half);
}

OTD_INLINE vec otd_exp(vec x) {
    vec k, fraction = otd_exp_fraction(x, otd_splat(0), &k);
    return otd_scale(1.0 + fraction, k);
}

OTD_INLINE vec otd_expm1(vec x) {
    vec k, fraction = otd_exp_fraction(x, otd_splat(0), &k);
    vec scale = otd_power_of_two(otd_at_most(otd_at_least(k, otd_splat(-100)), otd_splat(100)));
    return otd_select(otd_less(k, otd_splat(100)), scale * fraction + (scale - 1.0), otd_scale(1.0 + fraction, k));
}

OTD_INLINE vec otd_tanh(vec x) {
    vec k, fraction = otd_exp_fraction(-2.0 * otd_abs(x), otd_splat(0), &k);
    vec scale = otd_power_of_two(otd_at_least(k, otd_splat(-100)));
    vec expm1 = scale * fraction + (scale - 1.0);
    return otd_copysign(expm1 / (expm1 + 2.0), x);
}

/* The derivative of tanh. 1 - tanh^2 would cancel to nothing in the tails. */
OTD_INLINE vec otd_sech_squared(vec x) {
    vec e = otd_exp(-2.0 * otd_abs(x));
    return 4.0 * e / ((1.0 + e) * (1.0 + e));
}

/* For a positive normal x = (1 + f) * 2^k and s = f / (2 + f): log x = k log 2 + s * (2 + result). */
OTD_INLINE vec otd_log_series(vec x, vec *k, vec *f, vec *s) {
    vec m = otd_mantissa(x);
    mask upper = otd_less(otd_splat(1.4142135623730951), m);
    *k = otd_exponent(x) + otd_keep(upper, otd_splat(1));
    *f = otd_select(upper, 0.5 * m, m) - 1.0;
    *s = *f / (2.0 + *f);
    vec z = *s * *s, z2 = z * z;
    return z * ((0.666666666666667 + z * 0.3999999999989889)
                + z2 * ((0.28571428626253836 + z * 0.22222211089379496)
                        + z2 * ((0.1818289243253687 + z * 0.15331611722055008) + z2 * 0.14617807153417325)));
}

OTD_INLINE vec otd_log(vec x) {
    mask subnormal = otd_less(x, otd_splat(0x1p-1022));
    vec k, f, s, series = otd_log_series(otd_select(subnormal, x * 0x1p54, x), &k, &f, &s);
    k -= otd_keep(subnormal, otd_splat(54));
    vec result = k * OTD_LN2_HIGH + (f - (s * (f - series) - k * OTD_LN2_LOW));
    result = otd_select(otd_finite(x), result, x);
    result = otd_select(otd_equal(x, otd_splat(0)), otd_splat(-INFINITY), result);
    return otd_select(otd_less(x, otd_splat(0)), otd_splat(NAN), result);
}

/* The second term puts back what rounding took from 1 + x. */
OTD_INLINE vec otd_log1p(vec x) {
    vec sum = 1.0 + x, result = otd_log(sum);
    return otd_select(otd_finite(result), result + (x - (sum - 1.0)) / sum, result);
}

/* The leading 26 bits, so that a product of two such numbers is exact. */
OTD_INLINE vec otd_head(vec x) { return (vec)((otd_bits)x & 0xfffffffff8000000ULL); }

/* exp(y log x), with the logarithm carried in two parts because exp magnifies its error. */
OTD_RARE vec otd_pow(vec x, vec y) {
    vec k, f, s, series = otd_log_series(x, &k, &f, &s);
    vec s_head = otd_head(s), f_head = otd_head(f), y_head = otd_head(y);
    vec s_tail = (f - 2.0 * s_head - s_head * f_head - s_head * (f - f_head)) / (2.0 + f);
    vec rest = 2.0 * s_tail + s * series + k * OTD_LN2_LOW;
    vec log_head = otd_head(k * OTD_LN2_HIGH + 2.0 * s_head + rest);
    vec log_tail = (k * OTD_LN2_HIGH - log_head) + 2.0 * s_head + rest;
    vec head = y_head * log_head;
    vec fraction = otd_exp_fraction(head, (y - y_head) * log_head + y * log_tail, &k);
    vec result = otd_scale(1.0 + fraction, k);
    mask covered = otd_less_equal(otd_splat(0x1p-1022), x) & otd_finite(x)
                   & otd_less_equal(otd_abs(y), otd_splat(16)) & otd_less(otd_abs(head), otd_splat(700));
    if (otd_lane_bits(~covered)) OTD_EACH_LANE if (!covered[lane]) result[lane] = pow(x[lane], y[lane]);
    return result;
}

#endif
