# Cython's view of the headers. It takes `vec` for a double and passes the arithmetic on to C, where it is a vector.
from libc.stdint cimport int32_t, int64_t

cdef extern from "lanes.h" nogil:
    enum: LANES "OTDGEN_LANES"
    ctypedef double vec
    ctypedef double unaligned_vec "otd_unaligned"
    ctypedef long long mask
    const double INFINITY, NAN

    vec splat "otd_splat"(double)
    mask less "otd_less"(vec, vec)
    mask less_equal "otd_less_equal"(vec, vec)
    mask equal "otd_equal"(vec, vec)
    mask finite "otd_finite"(vec)
    int lane_bits "otd_lane_bits"(mask)
    vec select "otd_select"(mask, vec, vec)
    vec keep "otd_keep"(mask, vec)
    vec sqrt "otd_sqrt"(vec)
    vec absolute "otd_abs"(vec)
    vec copysign "otd_copysign"(vec, vec)
    vec at_least "otd_at_least"(vec, vec)
    vec at_most "otd_at_most"(vec, vec)
    vec maximum "otd_maximum"(vec, vec)
    vec minimum "otd_minimum"(vec, vec)
    vec floor "otd_floor"(vec)
    vec ceiling "otd_ceiling"(vec)
    vec power_of_two "otd_power_of_two"(vec)
    vec exponent "otd_exponent"(vec)
    vec mantissa "otd_mantissa"(vec)
    vec rough_inverse_root16 "otd_rough_inverse_root16"(vec)
    vec lane_sum "otd_lane_sum"(vec)

    vec load "otd_load"(const vec*, int32_t)
    void store "otd_store"(vec*, int32_t, vec)
    vec fetch "otd_fetch"(const vec*, int32_t, const int32_t*)
    void put "otd_put"(vec*, int32_t, const int32_t*, vec)
    void add_to "otd_add_to"(vec*, int32_t, const int32_t*, vec)
    vec inside "otd_inside"(int32_t, const int32_t*, vec)
    void add_to_matrix "otd_add_to_matrix"(vec*, Py_ssize_t, int32_t, int32_t, const int32_t*, vec)
    Py_ssize_t column_size "otd_column_size"(Py_ssize_t, bint)
    double* entry "otd_entry"(const vec*, Py_ssize_t, int, bint)
    void set_lane "otd_set_lane"(vec*, int, bint, double)
    void pack "otd_pack"(vec*, Py_ssize_t, bint, vec)
    vec unpack "otd_unpack"(const vec*, Py_ssize_t, bint)
    vec total "otd_total"(vec, bint)
    vec dot "otd_dot"(const vec*, const vec*, Py_ssize_t, bint)
    void subtract "otd_subtract"(vec*, vec, const vec*, Py_ssize_t)

cdef extern from "vector_math.h" nogil:
    void sincos "otd_sincos"(vec, vec*, vec*)
    vec sin "otd_sin"(vec)
    vec cos "otd_cos"(vec)
    vec tan "otd_tan"(vec)
    vec asin "otd_asin"(vec)
    vec acos "otd_acos"(vec)
    vec atan "otd_atan"(vec)
    vec atan2 "otd_atan2"(vec, vec)
    vec sinh "otd_sinh"(vec)
    vec cosh "otd_cosh"(vec)
    vec tanh "otd_tanh"(vec)
    vec sech_squared "otd_sech_squared"(vec)
    vec asinh "otd_asinh"(vec)
    vec acosh "otd_acosh"(vec)
    vec atanh "otd_atanh"(vec)
    vec exp "otd_exp"(vec)
    vec log "otd_log"(vec)
    vec expm1 "otd_expm1"(vec)
    vec log1p "otd_log1p"(vec)
    vec erf "otd_erf"(vec)
    vec erfc "otd_erfc"(vec)
    vec besselj "otd_besselj"(vec, vec)
    vec bessely "otd_bessely"(vec, vec)
    vec besseli "otd_besseli"(vec, vec)
    vec besselk "otd_besselk"(vec, vec)
    vec power "otd_pow"(vec, vec)
    vec hypot "otd_hypot"(vec, vec)
    vec mod "otd_mod"(vec, vec)
    vec sign "otd_sign"(vec)
    vec zero_or_product "otd_zero_or_product"(vec, vec)

cdef extern from "mass.h" nogil:
    void invert "otd_invert"(vec*, int)
    void apply_inverse "otd_apply_inverse"(vec*, const vec*, int)

cdef extern from "kernel.h" nogil:
    ctypedef struct Loop:
        int64_t chunks
        const int32_t* at
        const int32_t* scattered
        const unaligned_vec* site

    ctypedef struct Array:
        const void* data
        int64_t size[4]

    ctypedef struct Shape:
        int64_t n, rows, entries, landmarks, together
        const Array* arrays
        Loop* loops

    ctypedef void (*RightHandSide)(const Shape*, const vec*, const vec*, const vec*, vec*, vec*,
                                   Py_ssize_t) noexcept nogil
    ctypedef void (*Product)(const Shape*, const vec*, const vec*, const vec*, vec*, Py_ssize_t) noexcept nogil

    enum: LEVEL, PHASE, ROOT, SWITCH, FURTHER_SWITCH, CELL, ENDING
    vec* mark "otd_mark"(vec*, int, vec)

    ctypedef struct SmallStep:
        vec h
        const Shape* shape
        const vec* p
        const vec* y
        vec* t
        vec* new
        vec* work
        vec* L
        Py_ssize_t columns
        double rtol, atol

    ctypedef struct Modes:
        int64_t vectors, entries
        const unaligned_vec* weight
        const unaligned_vec* edge
        const unaligned_vec* reach
        const unaligned_vec* copies
        double share
        const Shape* narrower

    ctypedef struct Split:
        int64_t fields
        const int64_t* group
        void (*analyse)(const Shape*, vec*, const vec*, vec*, Py_ssize_t, bint) noexcept nogil
        void (*synthesise)(const Shape*, vec*, const vec*, vec*, Py_ssize_t, bint) noexcept nogil
        void (*linear)(const Shape*, const vec*, vec*, vec*) noexcept nogil
        void (*flow)(const Shape*, const vec*, const vec*, vec*, const vec*, vec*, vec*) noexcept nogil
        void (*product)(const Shape*, const vec*, vec*, const vec*, const vec*, vec*, Py_ssize_t, bint) noexcept nogil

    ctypedef struct Kernel:
        int64_t along, kinks, parameters, slots, switches, time_slots
        void (*prepare)(vec*) noexcept nogil
        void (*clock)(const vec*, vec*, Py_ssize_t) noexcept nogil
        RightHandSide variational, otd, reduced
        Product jvp, vjp
        const void* surfaces
        const Split* split
        vec (*step)(const SmallStep*) noexcept nogil

cdef extern from "glue.h":
    void* address "otd_address"(object) except? NULL
    void* item "otd_item"(tuple, Py_ssize_t) except? NULL
    vec* allocate "otd_allocate"(Py_ssize_t) except NULL
    void release "otd_release"(vec*)
    void copy_rows "otd_copy_rows"(vec*, double*, Py_ssize_t, Py_ssize_t, Py_ssize_t, int, bint, bint)
