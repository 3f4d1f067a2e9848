# The core's guard and pace, for a run whose loop is in Python.

cpdef enum Verdict:  # those of guard.h
    GO_ON = TKGK_GO_ON
    KEEP = TKGK_KEEP
    RESTING = TKGK_RESTING
    PROBE = TKGK_PROBE
    RESTART = TKGK_RESTART
    STALL = TKGK_STALL


@cython.final
cdef class Guard:
    """`growth` is the rise in rho that is no cause for a probe, or for a stall at rounding level.

    `first_check` and `horizon` are those of the pace. At rounding level the run may rest
    `floor_rest` times as long as sweeps may.
    """

    cdef tkgk_guard guard
    cdef tkgk_pace pace

    def __init__(self, double growth, double first_check=0, double horizon=INFINITY,
                 double floor_rest=1):
        tkgk_guard_start(&self.guard, False)
        tkgk_pace_start(&self.pace, first_check, horizon)
        self.guard.growth = self.guard.floor_growth = growth
        self.guard.floor_rest = floor_rest

    def judge(self, int64_t epoch, double rho, double floor, bint is_falling=False):
        """As tkgk_guard_judge. No growth counts as a runaway."""
        return Verdict(tkgk_guard_judge(&self.guard, epoch, rho, False, is_falling, floor, 0))

    def acquit(self):
        """Wait twice as long before the next probe."""
        tkgk_guard_acquit(&self.guard, INFINITY)

    def has_risen(self, double rho):
        return not rho <= TKGK_GROWTH * self.guard.best

    def is_too_slow(self, int64_t epoch, double residual_sq, double shortfall):
        return tkgk_pace_too_slow(&self.pace, epoch, residual_sq, shortfall)
