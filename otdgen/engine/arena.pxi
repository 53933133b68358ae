# Memory that lasts as long as the object that took it.

cdef class Arena:
    cdef vec* last  # each block starts with a cache line that points to the one before

    cdef vec* take(self, Py_ssize_t vectors) except NULL:
        """Zeroed, and starting on a cache line."""
        cdef vec* block = allocate(8 // LANES + vectors)
        (<vec**> block)[0] = self.last
        self.last = block
        return block + 8 // LANES

    def __dealloc__(self):
        cdef vec* block
        while self.last != NULL:
            block = self.last
            self.last = (<vec**> block)[0]
            release(block)
