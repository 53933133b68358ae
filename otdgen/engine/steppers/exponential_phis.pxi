# The coefficients of a step: sums of phi functions of h Λ, for a vector of modes at a time.
#
# Λ is a small complex matrix for each group of fields. Its phi functions come from a series at a fraction of the
# argument and then from doubling, which has no cancellation near 0 and needs no eigenvectors.

cdef enum:
    SERIES_TERMS = 14  # enough for phi_4 to 1e-16, up to a norm of 1
    MOST_DOUBLINGS = 200

ctypedef struct Number:
    vec re, im


cdef inline void multiply(Number* out, const Number* a, const Number* b, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i, j, k
    cdef Number x, y, sum
    for i in range(size):
        for j in range(size):
            sum.re = sum.im = splat(0)
            for k in range(size):
                x, y = a[i * size + k], b[k * size + j]
                sum.re += x.re * y.re - x.im * y.im
                sum.im += x.re * y.im + x.im * y.re
            out[i * size + j] = sum


cdef inline void horner_step(Number* out, const Number* z, const Number* inner, double constant,
                             Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    multiply(out, z, inner, size)
    for i in range(size):
        out[i * (size + 1)].re += constant


cdef inline void double_phis(const Exponential* method, Number* phi, mask due, Py_ssize_t size) noexcept nogil:
    """phi_k(2 z) = (phi_0 phi_k + the sum over j from 1 to k of phi_j / (k - j)!) / 2^k."""
    cdef Py_ssize_t i, j, k, area = size * size
    cdef Number* product = method.scratch
    cdef double half_power = 1.0 / (1 << (PHIS - 1))
    cdef Number sum
    for k in range(PHIS - 1, -1, -1):
        multiply(product, phi, phi + k * area, size)
        for i in range(area):
            sum = product[i]
            for j in range(1, k + 1):
                sum.re += method.per_factorial[k - j] * phi[j * area + i].re
                sum.im += method.per_factorial[k - j] * phi[j * area + i].im
            phi[k * area + i].re = select(due, half_power * sum.re, phi[k * area + i].re)
            phi[k * area + i].im = select(due, half_power * sum.im, phi[k * area + i].im)
        half_power *= 2


cdef inline void find_phis(const Exponential* method, Number* phi, const Number* symbol, double h,
                           Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i, k, area = size * size
    cdef (Number*) z = method.scratch, inner = z + area, outer = inner + area
    cdef vec norm = splat(0), doublings, share
    for i in range(area):
        norm += absolute(symbol[i].re) + absolute(symbol[i].im)
    doublings = at_most(exponent(at_least(fabs(h) * norm, splat(0.5))) + 1.0, splat(MOST_DOUBLINGS))
    share = h * power_of_two(-doublings)
    for i in range(area):
        z[i].re, z[i].im = share * symbol[i].re, share * symbol[i].im
        inner[i].re = inner[i].im = splat(0)
    for k in range(PHIS + SERIES_TERMS - 1, PHIS - 1, -1):
        horner_step(outer, z, inner, method.per_factorial[k], size)
        inner, outer = outer, inner
    for k in range(PHIS - 1, -1, -1):
        horner_step(phi + k * area, z, inner, method.per_factorial[k], size)
        inner = phi + k * area
    while lane_bits(less(splat(0), doublings)):
        double_phis(method, phi, less(splat(0), doublings), size)
        doublings -= 1.0


cdef inline void set_group(const Exponential* method, const Coupling* couplings, Py_ssize_t size,
                           double h) noexcept nogil:
    """`couplings` are the size × size of one group, row by row."""
    cdef Py_ssize_t i, mode, node, term, share, area = size * size, vectors = method.modes.vectors
    cdef (Number*) symbol = method.scratch + 3 * area, phis = symbol + area, phi
    cdef Number sum
    cdef vec* place
    for mode in range(vectors):
        for i in range(area):
            symbol[i].re, symbol[i].im = couplings[i].symbol[mode], couplings[i].symbol[vectors + mode]
        for node in range(NODES):
            phi = phis + node * PHIS * area
            if node and NODE[node] == 2 * NODE[node - 1]:
                memcpy(phi, phi - PHIS * area, PHIS * area * sizeof(Number))
                double_phis(method, phi, every_lane(), size)
            else:
                find_phis(method, phi, symbol, NODE[node] * h, size)
        for i in range(area):
            place = couplings[i].coefficients + 2 * mode
            for term in range(TERMS):
                sum.re = sum.im = splat(0)
                for share in range(SHARES_END[term], SHARES_END[term + 1]):
                    sum.re += SHARE[share] * phis[SHARE_PHI[share] * area + i].re
                    sum.im += SHARE[share] * phis[SHARE_PHI[share] * area + i].im
                if SOURCE[term] >= 0:
                    sum.re, sum.im = h * sum.re, h * sum.im
                place[0], place[1] = sum.re, sum.im
                place += 2 * vectors


cdef void set_coefficients(const Exponential* method, double h) noexcept nogil:
    cdef Py_ssize_t size, first = 0
    while first < method.coupling_count:
        size = method.couplings[first].group_size
        if size == 1:  # the usual case, which the compiler unrolls
            set_group(method, method.couplings + first, 1, h)
        else:
            set_group(method, method.couplings + first, size, h)
        first += size * size
