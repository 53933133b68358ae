# The rates of a PDE and their linearisation. The generated code supplies the operators, and the work at each point.
#
# An operator multiplies each mode of a spectrum by a number. The transpose runs the same links the other way, with
# the conjugate numbers.

cdef inline void add_product(vec* target, const vec* operator, const vec* source, Py_ssize_t size, double factor,
                             bint conjugate) noexcept nogil:
    cdef Py_ssize_t i
    cdef double imaginary_factor = -factor if conjugate else factor
    cdef vec a, b, c, d
    for i in range(size):
        a, b = factor * operator[i], imaginary_factor * operator[size + i]
        c, d = source[i], source[size + i]
        target[i] += a * c - b * d
        target[size + i] += a * d + b * c


cdef void to_fine_grid(const Shape* shape, vec* work, const Links* links, Py_ssize_t columns) noexcept nogil:
    """Each link's operator on its slot, into the room `given`."""
    cdef const Box* box = box_of(shape)
    cdef Py_ssize_t item, first = 0, size = modes_of(shape).vectors, items = columns * links.count
    cdef (vec*) halves = work + box.rooms.halves, spare = work + box.rooms.spare, slot
    cdef Link link
    for item in range(items):
        link = links.rows[item % links.count]
        slot = work + box.rooms.slots + 2 * size * (item // links.count * box.slots + link.slot)
        if link.operator != IDENTITY:
            memset(spare, 0, 2 * size * sizeof(vec))
            add_product(spare, work + box.rooms.operators + 2 * size * link.operator, slot, size, 1, False)
            slot = spare
        scatter(shape, &box.fine, slot, <double*> halves + (item - first) * box.fine.half_doubles)
        if item + 1 == min(items, first + box.batch):
            transform(&box.fine, False, work + box.rooms.given + first * box.fine.vectors, halves, item + 1 - first)
            first = item + 1


cdef void from_fine_grid(const Shape* shape, vec* work, const Links* links, Py_ssize_t columns) noexcept nogil:
    """The transpose of that, from the room `found`. It adds to the slots."""
    cdef const Box* box = box_of(shape)
    cdef Py_ssize_t item, size = modes_of(shape).vectors, items = columns * links.count
    cdef (vec*) halves = work + box.rooms.halves, spare = work + box.rooms.spare, slot, operator
    cdef Link link
    for item in range(items):
        if item % box.batch == 0:
            transform(&box.fine, True, work + box.rooms.found + item * box.fine.vectors, halves,
                      min(box.batch, items - item))
        link = links.rows[item % links.count]
        slot = work + box.rooms.slots + 2 * size * (item // links.count * box.slots + link.slot)
        operator = work + box.rooms.operators + 2 * size * link.operator
        gather(shape, &box.fine, <double*> halves + item % box.batch * box.fine.half_doubles, spare)
        add_product(slot, operator, spare, size, 1.0 / box.fine.points, True)


cdef void run_levels(const Shape* shape, const vec* p, const vec* t, vec* work, vec* L, Py_ssize_t columns,
                     Pass kind) noexcept nogil:
    cdef const Box* box = box_of(shape)
    cdef Py_ssize_t turn, index, earlier, column, sites = box.fine.vectors
    cdef (const Links*) given, found
    cdef (vec*) entries, marks
    for turn in range(box.level_count):
        index = box.level_count - 1 - turn if kind == TRANSPOSED else turn
        given, found = &box.levels[index].inputs, &box.levels[index].products
        if kind == TRANSPOSED:
            given, found = found, given
        entries, marks = L, L + modes_of(shape).entries
        for earlier in range(index):
            entries += sites * box.levels[earlier].entries
            marks -= sites * 2 * box.levels[earlier].landmarks
        to_fine_grid(shape, work, given, columns)
        for column in range(columns):
            at_each_point(index, kind, &box.fine, p, t, entries, marks,
                          work + box.rooms.given + column * given.count * sites,
                          work + box.rooms.found + column * found.count * sites)
        from_fine_grid(shape, work, found, columns)


cdef void follow_links(const Shape* shape, vec* work, const Links* links, vec* slots, vec* rates,
                       bint transposed) noexcept nogil:
    cdef Py_ssize_t i, size = modes_of(shape).vectors
    cdef (vec*) operator, slot, rate
    for i in range(links.count):
        operator = work + box_of(shape).rooms.operators + 2 * size * links.rows[i].operator
        slot, rate = slots + 2 * size * links.rows[i].slot, rates + 2 * size * links.rows[i].field
        add_product(slot if transposed else rate, operator, rate if transposed else slot, size, 1, transposed)


cdef void apply_to_spectra(const Shape* shape, const vec* p, const vec* t, vec* work, vec* L, const vec* given,
                           vec* out, Py_ssize_t count, Pass kind, bint with_linear) noexcept nogil:
    """`given` and `out` may be the same."""
    cdef const Box* box = box_of(shape)
    cdef Py_ssize_t i, now, spectrum = 2 * modes_of(shape).vectors, size = FIELDS * spectrum
    cdef bint transposed = kind == TRANSPOSED
    cdef (vec*) slots, rates
    while count > 0:
        now = min(shape.together, count)
        memset(work + box.rooms.slots, 0, now * box.slots * spectrum * sizeof(vec))
        if not transposed:
            for i in range(now):
                memcpy(work + box.rooms.slots + i * box.slots * spectrum, given + i * size, size * sizeof(vec))
            run_levels(shape, p, t, work, L, now, kind)
            memset(out, 0, now * size * sizeof(vec))
        for i in range(now):
            slots = work + box.rooms.slots + i * box.slots * spectrum
            rates = (<vec*> given if transposed else out) + i * size
            follow_links(shape, work, &box.rest, slots, rates, transposed)
            if with_linear:
                follow_links(shape, work, &box.linear, slots, rates, transposed)
        if transposed:
            run_levels(shape, p, t, work, L, now, kind)
            for i in range(now):
                memcpy(out + i * size, work + box.rooms.slots + i * box.slots * spectrum, size * sizeof(vec))
        for i in range(now * FIELDS):
            equalise_twins(shape, out + i * spectrum)
        given += now * size
        out += now * size
        count -= now


cdef void apply_to_values(const Shape* shape, const vec* p, const vec* t, vec* L, const vec* given, vec* out,
                          Py_ssize_t count, Pass kind) noexcept nogil:
    cdef const Box* box = box_of(shape)
    cdef vec* spectra = L + box.rooms.spectra
    cdef Py_ssize_t now, done = 0
    while done < count:
        now = min(shape.together, count - done)
        analyse(shape, L, given + done * shape.rows, spectra, now, kind == TRANSPOSED)
        apply_to_spectra(shape, p, t, L, L + box.rooms.jacobian, spectra, spectra, now, kind, True)
        synthesise(shape, L, spectra, out + done * shape.rows, now, kind == TRANSPOSED)
        done += now


cdef void flow(const Shape* shape, const vec* p, const vec* t, const vec* z, vec* f, vec* L) noexcept nogil:
    set_operators(shape, p, L)
    apply_to_values(shape, p, t, L, z, f, 1, FLOW)


cdef void jvp(const Shape* shape, const vec* p, const vec* L, const vec* v, vec* out, Py_ssize_t rank) noexcept nogil:
    apply_to_values(shape, p, NULL, <vec*> L, v, out, rank, TANGENT)


cdef void vjp(const Shape* shape, const vec* p, const vec* L, const vec* v, vec* out, Py_ssize_t rank) noexcept nogil:
    apply_to_values(shape, p, NULL, <vec*> L, v, out, rank, TRANSPOSED)


cdef void jacobian(const Shape* shape, const vec* p, const vec* L, vec* out) noexcept nogil:
    cdef vec* row = <vec*> L + box_of(shape).rooms.column
    cdef Py_ssize_t i
    for i in range(shape.n):
        memset(row, 0, shape.rows * sizeof(vec))
        (<double*> row)[i] = 1
        vjp(shape, p, L, row, row, 1)
        memcpy(<double*> out + i * shape.n, row, shape.n * sizeof(double))


cdef void linear_part(const Shape* shape, const vec* p, vec* work, vec* matrix) noexcept nogil:
    cdef const Box* box = box_of(shape)
    cdef Py_ssize_t i, spectrum = 2 * modes_of(shape).vectors
    cdef Link link
    cdef vec* place
    set_operators(shape, p, work)
    for i in range(box.linear.count):
        link = box.linear.rows[i]
        place = matrix + (link.field * FIELDS + link.slot) * spectrum
        memcpy(place, work + box.rooms.operators + link.operator * spectrum, spectrum * sizeof(vec))
        equalise_twins(shape, place)


cdef void rest_flow(const Shape* shape, const vec* p, const vec* t, vec* work, const vec* z, vec* f,
                    vec* L) noexcept nogil:
    apply_to_spectra(shape, p, t, work, L, z, f, 1, FLOW, False)


cdef void rest_product(const Shape* shape, const vec* p, vec* work, const vec* L, const vec* v, vec* out,
                       Py_ssize_t count, bint transposed) noexcept nogil:
    apply_to_spectra(shape, p, NULL, work, <vec*> L, v, out, count, TRANSPOSED if transposed else TANGENT, False)


cdef Split split
split.fields = FIELDS
split.group = GROUP
split.analyse = analyse
split.synthesise = synthesise
split.linear = linear_part
split.flow = rest_flow
split.product = rest_product
