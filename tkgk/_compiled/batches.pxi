# Loops over batches of small matrices, for the direct engine.

cdef enum:
    MOST_ARGUMENTS = 15

ctypedef char *P  # the address of an argument


cdef void call_routine(void *routine, int count, P *a) noexcept nogil:
    """A Fortran routine takes only addresses, so its arity is all that tells one from another."""
    if count == 5:
        (<void (*)(P, P, P, P, P) noexcept nogil>routine)(
            a[0], a[1], a[2], a[3], a[4])
    elif count == 6:
        (<void (*)(P, P, P, P, P, P) noexcept nogil>routine)(
            a[0], a[1], a[2], a[3], a[4], a[5])
    elif count == 7:
        (<void (*)(P, P, P, P, P, P, P) noexcept nogil>routine)(
            a[0], a[1], a[2], a[3], a[4], a[5], a[6])
    elif count == 8:
        (<void (*)(P, P, P, P, P, P, P, P) noexcept nogil>routine)(
            a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7])
    elif count == 9:
        (<void (*)(P, P, P, P, P, P, P, P, P) noexcept nogil>routine)(
            a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8])
    elif count == 10:
        (<void (*)(P, P, P, P, P, P, P, P, P, P) noexcept nogil>routine)(
            a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9])
    elif count == 11:
        (<void (*)(P, P, P, P, P, P, P, P, P, P, P) noexcept nogil>routine)(
            a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10])
    elif count == 13:
        (<void (*)(P, P, P, P, P, P, P, P, P, P, P, P, P) noexcept nogil>routine)(
            a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10], a[11], a[12])
    elif count == 14:
        (<void (*)(P, P, P, P, P, P, P, P, P, P, P, P, P, P) noexcept nogil>routine)(
            a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10], a[11], a[12],
            a[13])
    elif count == 15:
        (<void (*)(P, P, P, P, P, P, P, P, P, P, P, P, P, P, P) noexcept nogil>routine)(
            a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10], a[11], a[12],
            a[13], a[14])


def call_for_each(capsule, int64_t count, tuple arguments):
    """Call a routine of SciPy's BLAS or LAPACK for each of `count` items, without the GIL.

    An argument is a letter, an integer, or an array with the items on its first axis. An array with
    one item serves them all.
    """
    cdef void *routine = PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
    cdef P addresses[MOST_ARGUMENTS]
    cdef Py_ssize_t steps[MOST_ARGUMENTS]
    cdef int integers[MOST_ARGUMENTS]
    cdef int i, arity = len(arguments)
    cdef int64_t _item
    cdef Py_buffer view
    if not 5 <= arity <= MOST_ARGUMENTS or arity == 12:
        raise ValueError(f"no routine in use has {arity} arguments")
    for i in range(arity):
        argument, steps[i] = arguments[i], 0
        if isinstance(argument, bytes):
            addresses[i] = <bytes>argument
        elif isinstance(argument, int):
            integers[i] = argument
            addresses[i] = <P>&integers[i]
        else:
            PyObject_GetBuffer(argument, &view, PyBUF_STRIDES)
            addresses[i], items = <P>view.buf, view.shape[0]
            steps[i] = view.strides[0] if items > 1 else 0
            PyBuffer_Release(&view)
            if items != 1 and items != count:
                raise ValueError(f"argument {i} has {items} items, not {count}")
    with nogil:
        for _item in range(count):
            call_routine(routine, arity, addresses)
            for i in range(arity):
                addresses[i] += steps[i]


def move_columns(bint to_tiles, const int64_t[:, ::1] tiles, tile_places,
                 cython.floating[:, :, ::1] matrices, cython.floating[::1] packed):
    """Copy whole tiles to a batch of row-major matrices, which are viewed as real, or back.

    Tile t goes with matrix tile_places[t].
    """
    cdef int64_t t, i, j, rows = matrices.shape[1]
    cdef const int64_t[::1] places = int64s(tile_places)
    cdef const tkgk_tile *tile
    cdef cython.floating *lanes
    cdef cython.floating *row
    with nogil:
        for t in range(tiles.shape[0]):
            tile = <const tkgk_tile *>&tiles[t, 0]
            lanes = &packed[tile.offset * rows]
            if to_tiles and tile.count * (2 if tile.imag else 1) < tile.lanes:
                memset(lanes, 0, rows * tile.lanes * sizeof(cython.floating))
            for i in range(rows):
                row = &matrices[places[t], i, tile.first * (2 if tile.imag else 1)]
                if tile.imag == 0 and to_tiles:
                    memcpy(lanes, row, tile.count * sizeof(cython.floating))
                elif tile.imag == 0:
                    memcpy(row, lanes, tile.count * sizeof(cython.floating))
                elif to_tiles:
                    for j in range(tile.count):
                        lanes[j], lanes[tile.imag + j] = row[2 * j], row[2 * j + 1]
                else:
                    for j in range(tile.count):
                        row[2 * j], row[2 * j + 1] = lanes[j], lanes[tile.imag + j]
                lanes += tile.lanes
