# The threads of one call, which share out numbered jobs.

cdef extern from "pythread.h" nogil:
    int PyThread_acquire_lock_timed(PyThread_type_lock, long long microseconds, int interruptible)

ctypedef void (*Job)(void *context, int64_t index, int worker) noexcept nogil

cdef double SPIN_SECONDS = 3e-4  # a thread waits awake this long, since waking one is slow
cdef double TICK_SECONDS = 0.1  # how often the leader takes the GIL, to look for signals


cdef bint acquired_soon(PyThread_type_lock lock) noexcept nogil:
    cdef double until = tkgk_seconds() + SPIN_SECONDS
    while not PyThread_acquire_lock(lock, NOWAIT_LOCK):
        if tkgk_seconds() > until:
            return False
        tkgk_yield()  # the thread that it waits for may need this core
    return True


@cython.final
cdef class Team:
    """The calling thread, as worker 0, and helpers that end with the `with` block.

    No thread outlives a call, so that a forked child inherits none. The first exception, from a
    job, from `tick` or from a signal handler, cancels the work and is raised in the caller.
    """

    cdef readonly int workers  # the most that it may have
    cdef int lock_count
    cdef public object tick  # called now and then while compiled code runs
    cdef object prepare
    cdef int preparations  # how many times `prepare` has been set
    cdef list threads
    cdef object error, function
    cdef PyThread_type_lock *locks  # for each worker: go, then done
    cdef Job job
    cdef void *context
    cdef int64_t count, grab, taken, cancelled
    cdef double next_tick

    def __cinit__(self, int workers):
        self.threads = []
        self.next_tick = tkgk_seconds() + TICK_SECONDS
        self.locks = <PyThread_type_lock *>PyMem_Malloc(2 * workers * sizeof(PyThread_type_lock))
        if self.locks == NULL:
            raise MemoryError
        self.workers, self.lock_count = workers, 2 * workers
        for i in range(2 * workers):
            self.locks[i] = PyThread_allocate_lock()
            PyThread_acquire_lock(self.locks[i], WAIT_LOCK)

    def __dealloc__(self):
        for i in range(self.lock_count):
            PyThread_release_lock(self.locks[i])
            PyThread_free_lock(self.locks[i])
        PyMem_Free(self.locks)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.job = NULL
        self.tick = None
        for i in range(len(self.threads)):
            PyThread_release_lock(self.locks[2 * i + 2])
        for thread in self.threads:
            if thread.ident is not None:
                thread.join()

    def serve(self, int worker):
        """The life of a helper thread."""
        cdef int prepared = 0
        with nogil:
            while True:
                if not acquired_soon(self.locks[2 * worker]):
                    PyThread_acquire_lock(self.locks[2 * worker], WAIT_LOCK)
                if self.job == NULL:
                    break
                if prepared != self.preparations:
                    prepared = self.preparations
                    self.prepare_helper()
                self.work(worker)
                PyThread_release_lock(self.locks[2 * worker + 1])

    def prepare_helpers(self, function):
        """Have each helper call this before its next job, for a setting that threads keep apart."""
        if function != self.prepare:
            self.prepare = function
            self.preparations += 1

    cdef void prepare_helper(self) noexcept with gil:
        try:
            self.prepare()
        except BaseException as error:
            self.cancel(error)

    def map(self, function, int64_t count):
        """Call function(index) for each index below `count`."""
        if count == 1:
            function(0)
            return
        cdef int worker_count = self.hire(count)
        self.function = function
        with nogil:
            self.share(call_python, <void *>self, count, worker_count)
        self.function = None
        self.check()

    cdef int hire(self, int64_t wanted) except -1:
        """Start helpers until `wanted` workers exist, as far as allowed. Returns how many."""
        while len(self.threads) + 1 < min(wanted, self.workers):
            thread = threading.Thread(
                target=self.serve, args=(len(self.threads) + 1,), name="tkgk", daemon=True)
            self.threads.append(thread)
            try:
                thread.start()
            except RuntimeError:  # the system has no more threads to give
                self.threads.pop()
                self.workers = len(self.threads) + 1
        return max(1, min(wanted, self.workers))

    cdef void share(self, Job job, void *context, int64_t count, int worker_count) noexcept nogil:
        """Run the jobs on that many hired workers, and wait for them. Never hold the GIL here."""
        cdef int worker
        self.job, self.context, self.count, self.taken = job, context, count, 0
        self.grab = 1 + count // (64 * worker_count)
        for worker in range(1, worker_count):
            PyThread_release_lock(self.locks[2 * worker])
        self.work(0)
        for worker in range(1, worker_count):
            if PyThread_acquire_lock(self.locks[2 * worker], NOWAIT_LOCK):
                continue  # it has had no core to start on, and now has nothing to do
            if not acquired_soon(self.locks[2 * worker + 1]):
                while not PyThread_acquire_lock_timed(self.locks[2 * worker + 1], 50000, 0):
                    self.stopping(0)

    cdef void work(self, int worker) noexcept nogil:
        cdef int64_t first, index
        while True:
            first = tkgk_fetch_add(&self.taken, self.grab)
            if first >= self.count:
                return
            for index in range(first, min(first + self.grab, self.count)):
                if self.stopping(worker):
                    return
                self.job(self.context, index, worker)

    cdef bint stopping(self, int worker) noexcept nogil:
        """Whether the work is cancelled. Long jobs ask often, which lets signals in."""
        if worker == 0 and tkgk_seconds() > self.next_tick:
            self.look_up()
            self.next_tick = tkgk_seconds() + TICK_SECONDS
        return (<volatile int64_t *>&self.cancelled)[0] != 0

    cdef void look_up(self) noexcept with gil:
        try:
            PyErr_CheckSignals()
            if self.tick is not None:
                self.tick()
        except BaseException as error:
            self.cancel(error)

    cdef void cancel(self, error) noexcept:
        if self.error is None:
            self.error = error
        tkgk_fetch_add(&self.cancelled, 1)

    cdef int check(self) except -1:
        """Raise what cancelled the work, if anything did."""
        if self.error is not None:
            error, self.error, self.cancelled = self.error, None, 0
            raise error
        return 0


cdef void call_python(void *context, int64_t index, int worker) noexcept with gil:
    try:
        (<Team>context).function(index)
    except BaseException as error:
        (<Team>context).cancel(error)
