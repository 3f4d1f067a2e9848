# Turns transformed tubes, or tiles, into matrices with the frequency first, or back.

cdef enum:
    TURNED_TUBES = 32  # at a time: their cache lines then last from one frequency to the next
    TURNED_AHEAD = 4  # matrices: no hardware prefetcher follows steps as long as theirs


cdef struct Turn:
    bint to_matrices
    int64_t tubes, tube_step, tube_parts  # the steps count real numbers
    int64_t count, matrix_step, parts
    const int64_t *frequencies
    const int64_t *places
    const double *factors
    double scale


cdef void turn_batch(const Turn *t, cython.floating *spectrum,
                     cython.floating *matrices) noexcept nogil:
    cdef int64_t k, f, i, count, top = 0
    cdef int64_t source_step = t.tube_step if t.to_matrices else t.parts
    cdef int64_t target_step = t.parts if t.to_matrices else t.tube_step
    cdef int64_t imaginary = t.parts < t.tube_parts and not t.to_matrices
    cdef cython.floating re = t.scale, im = 0, a, b
    cdef cython.floating *source
    cdef cython.floating *target
    while top < t.tubes:
        count = min(TURNED_TUBES, t.tubes - top)
        for k in range(t.count):
            f = t.frequencies[k]
            source = spectrum + top * t.tube_step + (t.places[f] if t.places else f) * t.tube_parts
            target = matrices + k * t.matrix_step + top * t.parts
            for i in range(0, count * t.parts if k + TURNED_AHEAD < t.count else 0, 8):
                tkgk_prefetch(<const char *>(target + TURNED_AHEAD * t.matrix_step + i))
            if not t.to_matrices:
                source, target = target, source
            if t.factors:
                re, im = t.scale * t.factors[2 * f], t.scale * t.factors[2 * f + 1]
            if t.parts == 1:
                for i in range(count):
                    target[i * target_step + imaginary] = 0
                    target[i * target_step] = re * source[i * source_step]
            elif im == 0:
                for i in range(count):
                    a, b = source[i * source_step], source[i * source_step + 1]
                    target[i * target_step], target[i * target_step + 1] = re * a, re * b
            else:
                for i in range(count):
                    a, b = source[i * source_step], source[i * source_step + 1]
                    target[i * target_step] = re * a - im * b
                    target[i * target_step + 1] = re * b + im * a
        top += count


def turn(bint to_matrices, spectrum, int64_t tubes, places, list kinds, factors, double scale,
         list batches, int64_t first):
    """Copy the first `tubes` rows of a spectrum to the entries of the matrices from `first` on.

    Each batch has the frequencies of one of the `kinds`. A frequency is multiplied by `scale` and
    by any complex factor, and `places`, unless it is None, has its index in the spectrum.
    """
    cdef Turn t
    cdef int64_t real_size = 4 if spectrum.dtype.char in "fF" else 8
    cdef char *block = address(spectrum, tubes * spectrum.strides[0], not to_matrices)
    cdef char *entries
    places = int64s(places)
    t.to_matrices, t.tubes, t.scale = to_matrices, tubes, scale
    t.tube_parts = spectrum.itemsize // real_size
    t.tube_step = spectrum.shape[1] * t.tube_parts
    t.places, t.factors = <const int64_t *>address(places, 0), <const double *>address(factors, 0)
    for (given, _), batch in zip(kinds, batches, strict=True):
        frequencies, (t.count, rows, columns) = int64s(given), batch.shape
        t.parts = batch.itemsize // real_size
        t.matrix_step = rows * columns * t.parts
        t.frequencies = <const int64_t *>address(frequencies, 8 * t.count)
        entries = address(batch, t.count * (first + tubes) * batch.itemsize, to_matrices)
        with nogil:
            if real_size == 4:
                turn_batch(&t, <float *>block, <float *>entries + first * t.parts)
            else:
                turn_batch(&t, <double *>block, <double *>entries + first * t.parts)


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
