/* The file that is compiled. Its entry point runs on any x86-64, and refuses a CPU that lacks an instruction set
   which the rest was built for: the import would otherwise end in an illegal instruction. */
#include "otdgen_module.c"

#include <fenv.h>

#include "lanes.h"

#define OTD_EXPORT __attribute__((visibility("default")))

#if defined(__x86_64__)
#define OTD_ANY_CPU __attribute__((target("arch=x86-64,no-sse3")))
#define OTD_NEED(name, bits, bit) if (!((bits) >> (bit) & 1)) return name;

/* Asks the CPU itself, since __builtin_cpu_supports needs a run-time library that not every compiler brings. */
OTD_ANY_CPU static const char *otd_lacking(void) {
    unsigned leaves, a, b, c, d, basic, extended = 0, saved = 0;
    __asm__("cpuid" : "=a"(leaves), "=b"(b), "=c"(c), "=d"(d) : "a"(0), "c"(0));
    __asm__("cpuid" : "=a"(a), "=b"(b), "=c"(basic), "=d"(d) : "a"(1), "c"(0));
    if (leaves >= 7) __asm__("cpuid" : "=a"(a), "=b"(extended), "=c"(c), "=d"(d) : "a"(7), "c"(0));
    /* Wide registers are of use only if the operating system saves them. macOS does so for AVX-512 on demand. */
    if (basic >> 27 & 1) __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
#ifdef __APPLE__
    saved |= 0xe0;
#endif
#ifdef __SSE4_2__
    OTD_NEED("sse4.2", basic, 20)
#endif
#ifdef __AVX__
    OTD_NEED("avx", (saved & 0x6) == 0x6 ? basic : 0, 28)
#endif
#ifdef __BMI2__
    OTD_NEED("bmi2", extended, 8)
#endif
#ifdef __FMA__
    OTD_NEED("fma", basic, 12)
#endif
#ifdef __AVX2__
    OTD_NEED("avx2", extended, 5)
#endif
#ifdef __AVX512F__
    OTD_NEED("avx512f", (saved & 0xe0) == 0xe0 ? extended : 0, 16)
#endif
#ifdef __AVX512DQ__
    OTD_NEED("avx512dq", extended, 17)
#endif
#ifdef __AVX512VL__
    OTD_NEED("avx512vl", extended, 31)
#endif
    return NULL;
}
#else
#define OTD_ANY_CPU
static const char *otd_lacking(void) { return NULL; }
#endif

/* A compiler with fast maths by default links in a constructor that makes the whole process flush small numbers to
   zero, and no one flag stops every compiler from that. This one runs before it, and the entry point undoes it. */
static fenv_t otd_modes;
static int otd_modes_restored;
OTD_ANY_CPU __attribute__((constructor(101))) static void otd_save_modes(void) { fegetenv(&otd_modes); }

/* Each of these is wrong under one liberty that a compiler may take. The inputs are volatile, to be unknown to it. */
OTD_RARE const char *otd_liberty_taken(void) {
    volatile double fraction = 1.25, five = 5, tenth, huge = 1e308, minus_zero, result;
    volatile union { double number; uint64_t bits; } seen;
    result = (fraction + OTD_ROUNDER) - OTD_ROUNDER;
    if (result != 1) return "reorders sums";
    result = ((otd_splat(fraction) + OTD_ROUNDER) - OTD_ROUNDER)[0];
    if (result != 1) return "reorders sums";
    tenth = 0.1;
    seen.number = tenth;
    if (seen.bits != 0x3fb999999999999aULL) return "shortens constants";
    seen.number = five / 3;
    if (seen.bits != 0x3ffaaaaaaaaaaaabULL) return "multiplies where it should divide";
    seen.bits = OTD_SIGN;
    minus_zero = seen.number;
    seen.number = minus_zero + 0.0;
    if (seen.bits != 0) return "ignores the sign of zero";
    result = huge * five;
    double infinite = result, undefined = infinite - infinite;
    if (!isinf(infinite) || undefined == undefined) return "assumes that numbers are finite";
    return NULL;
}

/* Called once, when the module has been built. NULL if all is well, or if this CPU cannot tell. */
OTD_ANY_CPU OTD_EXPORT const char *otdgen_arithmetic_fault(void) { return otd_lacking() ? NULL : otd_liberty_taken(); }

OTD_ANY_CPU OTD_EXPORT PyObject *OTDGEN_ENTRY(void) {
    const char *lacking = otd_lacking();
    if (!otd_modes_restored) fesetenv(&otd_modes);
    otd_modes_restored = 1;
    if (lacking)
        return PyErr_Format(PyExc_ImportError, "This module was built for a CPU with %s, which this one lacks: "
                                               "rebuild it on this machine with `otdgen build`.", lacking);
    return PyInit_otdgen_module();
}
