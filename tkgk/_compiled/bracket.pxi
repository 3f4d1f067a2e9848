# A `with` block that Ctrl-C cannot leave half entered.

cdef int MOST_TRIES = 8  # an error that comes back so often is not a signal's


@cython.final
cdef class Bracket:
    """Calls begin(self) before the block, and end(self) after it, or after a `begin` that raises.

    Python may raise a signal's exception at the first line of any method of its own, `__exit__`
    too. Here `end` is called again until it returns, so it must be safe to repeat.
    """

    cdef object begin, end

    def __init__(self, begin, end):
        self.begin, self.end = begin, end

    def __enter__(self):
        try:
            self.begin(self)
        except BaseException:
            self.finish()
            raise

    def __exit__(self, *_):
        self.finish()

    cdef finish(self):
        interruption = None
        for _ in range(MOST_TRIES):
            try:
                self.end(self)
                break
            except BaseException as error:
                interruption = error
        if interruption is not None:
            raise interruption
