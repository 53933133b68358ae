/* The file that is compiled. Its entry point runs on any x86-64, and refuses a CPU that lacks an instruction set
   which the rest was built for: the import would otherwise end in an illegal instruction. */
#include "otdgen_module.c"

#if defined(__x86_64__)
#define OTD_NEED(feature) if (!__builtin_cpu_supports(feature)) lacking = feature;
__attribute__((target("arch=x86-64,no-sse3")))
#endif
__attribute__((visibility("default"))) PyObject *OTDGEN_ENTRY(void) {
    const char *lacking = NULL;
#if defined(__x86_64__)
    __builtin_cpu_init();
#ifdef __SSE4_2__
    OTD_NEED("sse4.2")
#endif
#ifdef __AVX__
    OTD_NEED("avx")
#endif
#ifdef __BMI2__
    OTD_NEED("bmi2")
#endif
#ifdef __FMA__
    OTD_NEED("fma")
#endif
#ifdef __AVX2__
    OTD_NEED("avx2")
#endif
#ifdef __AVX512VL__
    OTD_NEED("avx512vl")
#endif
#ifdef __AVX512DQ__
    OTD_NEED("avx512dq")
#endif
#ifdef __AVX512F__
    OTD_NEED("avx512f")
#endif
#endif
    if (lacking)
        return PyErr_Format(PyExc_ImportError, "This module was built for a CPU with %s, which this one lacks: "
                                               "rebuild it on this machine with `otdgen build`.", lacking);
    return PyInit_otdgen_module();
}
