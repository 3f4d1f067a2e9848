# An attribute that is computed when it is first read. The set-up of a small solve reads dozens.


@cython.final
cdef class cached:
    """As `functools.cached_property`, without the lock that it has in Python 3.11.

    That lock is shared by all instances, so a child forked while another thread held it would hang.
    """

    cdef object compute, name

    def __init__(self, compute):
        self.compute, self.name = compute, compute.__name__

    def __get__(self, instance, owner):
        if instance is None:
            return self
        value = instance.__dict__[self.name] = self.compute(instance)
        return value
