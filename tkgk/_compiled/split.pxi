# Split solves: every tile is a run of its own, which one worker takes to its end in cache.


@cython.final
cdef class Split:
    """One reusable Run for each worker. The arguments are those of Run."""

    cdef System system
    cdef list runs
    cdef void **by_worker
    cdef int worker_count
    cdef char *b
    cdef char *x
    cdef bint from_zero
    cdef int64_t maxiter
    cdef Goal *goals
    cdef double[:, ::1] report
    cdef readonly int64_t done  # tiles finished so far

    def __init__(self, System system, Method method, int64_t tau, int64_t slots, schedule,
                 bint normal, double longest_step):
        self.system = system
        # A run takes many epochs, so that even small tiles are worth a thread.
        cdef bint worth_threads = system.lanes * system.m > 2000
        self.worker_count = system.team.hire(system.tile_count if worth_threads else 1)
        self.runs = [Run(system, method, tau, slots, schedule, normal, longest_step, worker)
                     for worker in range(self.worker_count)]
        self.by_worker = <void **>allocate(self.runs, self.worker_count * sizeof(void *))
        for worker in range(self.worker_count):
            self.by_worker[worker] = <void *>self.runs[worker]

    def solve(self, b, x, bint from_zero, rule, int64_t maxiter):
        """Solve each tile to its goal, in place in `x`, which holds the start unless it is zero.

        Returns a row for each tile: its Status, epochs, squared residual and drift.
        """
        report = np.empty((self.system.tile_count, 4))
        self.b = self.system.packed(b, self.system.m)
        self.x = self.system.packed(x, self.system.height, True)
        self.from_zero, self.maxiter, self.report = from_zero, maxiter, report
        owned = []
        self.goals, self.done = <Goal *>allocate(owned, self.system.tile_count * sizeof(Goal)), 0
        read_goal(self.goals, rule, self.system.tile_count, True)
        with nogil:
            self.system.team.share(split_job, <void *>self, self.system.tile_count,
                                   self.worker_count)
        self.system.team.check()
        return report

    cdef void solve_tile(self, int64_t index, int worker) noexcept nogil:
        cdef char *x = self.system.at(self.x, self.system.tiles[index].offset, self.system.height)
        # A cast, and no variable: counting a reference would take the GIL for every tile.
        (<Run>self.by_worker[worker]).finish_tile(
            index, self.b, x, self.from_zero, self.goals[index], self.maxiter,
            &self.report[index, 0])
        tkgk_fetch_add(&self.done, 1)


cdef void split_job(void *context, int64_t index, int worker) noexcept nogil:
    (<Split>context).solve_tile(index, worker)
