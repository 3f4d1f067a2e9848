# Sweeps that keep x within bounds, where its tiles hold its own entries and not their transform.


@cython.final
cdef class BoundedSweeps:
    """x = clip(z): after every `stretch` rows, z takes the move of a tile, which is still in cache.

    The bounds are one number each, or packed arrays like z, which lacks x's rows for damping.
    `slack` is None, or is packed like b: an entry's residual then counts 1 - slack times, given a b
    that has been multiplied by that.
    """

    cdef System system
    cdef tuple owned
    cdef char *x
    cdef char *z
    cdef char *b
    cdef char *slack
    cdef char *imputed  # b, with the slack of each entry taken from A x
    cdef char *lower
    cdef char *upper
    cdef bint each
    cdef const int64_t *order
    cdef int64_t stretch, count
    cdef double *sums

    def __init__(self, System system, x, z, b, lower, upper, int64_t stretch, slack):
        imputed = b if slack is None else b.copy()
        self.system, self.stretch = system, stretch
        self.owned = x, z, b, lower, upper, slack, imputed
        self.slack, self.imputed = system.packed(slack, system.m), system.packed(imputed, system.m)
        self.x, self.z = system.packed(x, system.height, True), system.packed(z, system.l, True)
        self.b, self.each = system.packed(b, system.m), lower.size > 1
        cdef int64_t needed = system.itemsize * (system.l * system.lanes if self.each else 1)
        self.lower, self.upper = address(lower, needed), address(upper, needed)

    def sweep(self, order):
        """Returns rho, and the weighted residuals met."""
        sums, order = np.zeros((self.system.tile_count, 2)), int64s(order)
        self.sums, self.count = <double *>address(sums, 0), len(order)
        self.order = <const int64_t *>address(order, 8 * self.count)
        with nogil:
            self.system.team.share(bounded_job, <void *>self, self.system.tile_count,
                                   self.system.worker_count)
        self.system.team.check()
        return tuple(sums.sum(axis=0).tolist())

    cdef void sweep_tile(self, int64_t index, int worker) noexcept nogil:
        cdef const tkgk_tile *tile = &self.system.tiles[index]
        cdef int64_t done = 0, l = self.system.l, offset = tile.offset if self.each else 0
        cdef char *x = self.system.at(self.x, tile.offset, self.system.height)
        cdef tkgk_prox limits = tkgk_prox(
            self.system.at(self.lower, offset, l), self.system.at(self.upper, offset, l), NULL,
            l * tile.lanes, self.each, False)
        cdef Rows rows = Rows(tile, self.order, 0, worker, NULL)
        while done < self.count and not self.system.team.stopping(worker):
            rows.order, rows.count = self.order + done, min(self.stretch, self.count - done)
            self.sweep_rows(rows, x, self.sums + 2 * index)
            self.system.kernels.clip(&limits, self.system.at(self.z, tile.offset, l), x)
            done += rows.count

    cdef void sweep_rows(self, Rows rows, char *x, double *sums) noexcept nogil:
        """A row with some slack has its b imputed just before its projection."""
        cdef char *b = self.system.at(self.imputed, rows.tile.offset, self.system.m)
        cdef const int64_t *end = rows.order + rows.count
        while rows.order < end:
            rows.count = end - rows.order
            if self.slack != NULL:
                self.impute(rows, x)
                rows.count = 1
                while rows.order + rows.count < end and not self.has_slack(rows, rows.count):
                    rows.count += 1
            self.system.walk(SWEEP, rows, b, x, NULL, sums)
            rows.order += rows.count

    cdef bint has_slack(self, Rows rows, int64_t k) noexcept nogil:
        cdef int64_t j, first = rows.tile.offset * self.system.m + rows.order[k] * rows.tile.lanes
        for j in range(first, first + rows.tile.lanes):
            if real_at(self.system.itemsize == 4, self.slack, j):
                return True
        return False

    cdef void impute(self, Rows rows, char *x) noexcept nogil:
        """For the first of the rows."""
        cdef int64_t j, first = rows.tile.offset * self.system.m + rows.order[0] * rows.tile.lanes
        cdef bint is_single = self.system.itemsize == 4
        cdef double unused[2]
        unused[0] = unused[1] = 0
        rows.count = 1
        self.system.walk(PLAIN_RESIDUAL, rows, NULL, x, self.imputed + first * self.system.itemsize,
                         unused)
        for j in range(first, first + rows.tile.lanes):
            set_real(is_single, self.imputed, j, real_at(is_single, self.b, j)
                     - real_at(is_single, self.slack, j) * real_at(is_single, self.imputed, j))


cdef void bounded_job(void *context, int64_t index, int worker) noexcept nogil:
    (<BoundedSweeps>context).sweep_tile(index, worker)
