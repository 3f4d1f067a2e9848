/* Template: the kernels that move numbers between transformed tubes and tiles. */

/* Copy the part of a tile that lies in the block, to the tile or from it. */
INLINE void NAME(transfer)(int to_tile, tkgk_tile tile, tkgk_block block, T *spectrum, T *packed)
{
    const int64_t block_end = block.first_column + block.columns;
    const int64_t tile_end = tile.first + tile.count;
    const int64_t first = tile.first > block.first_column ? tile.first : block.first_column;
    const int64_t count = (tile_end < block_end ? tile_end : block_end) - first;
    const int64_t stride = block.frequencies * block.parts;
    const int padded = first == tile.first && tile.count * (tile.imag ? 2 : 1) < tile.lanes;
    const T re = (T)block.factors[2 * tile.frequency];
    const T im = (T)block.factors[2 * tile.frequency + 1];
    const int64_t place = block.places ? block.places[tile.frequency] : tile.frequency;
    packed += tile.offset * block.height + block.first_row * tile.lanes
              + (first - tile.first) * tile.step;
    spectrum += (first - block.first_column) * stride + place * block.parts;

    if (tile.lanes == 2 && tile.imag) { /* one complex column, as long tubes mostly have */
        for (int64_t i = 0; i < block.rows; i++, packed += 2, spectrum += block.columns * stride) {
            const T *from = to_tile ? spectrum : packed, a = from[0], b = from[1];
            T *to = to_tile ? packed : spectrum;
            to[0] = re * a - im * b;
            to[1] = re * b + im * a;
        }
        return;
    }
    for (int64_t i = 0; i < block.rows; i++) {
        T *lanes = packed + i * tile.lanes, *tubes = spectrum + i * block.columns * stride;
        for (int64_t j = 0; to_tile && padded && j < tile.lanes; j++)
            lanes[j] = 0;
        if (to_tile && tile.imag == 1 && re == 1 && im == 0) { /* as for the slices of A */
            for (int64_t j = 0; j < count; j++)
                memcpy(lanes + j * tile.step, tubes + j * stride, 2 * sizeof(T));
            continue;
        }
        for (int64_t j = 0; j < count; j++, lanes += tile.step, tubes += stride) {
            if (to_tile && tile.imag) {
                const T a = tubes[0], b = tubes[1];
                lanes[0] = re * a - im * b;
                lanes[tile.imag] = re * b + im * a;
            } else if (to_tile) {
                lanes[0] = re * tubes[0];
            } else if (tile.imag) {
                const T a = lanes[0], b = lanes[tile.imag];
                tubes[0] = re * a - im * b;
                tubes[1] = re * b + im * a;
            } else {
                tubes[block.parts - 1] = 0;
                tubes[0] = re * lanes[0];
            }
        }
    }
}

static TARGET void NAME(pack)(const tkgk_tile *tiles, int64_t count, const tkgk_block *block,
                              const void *spectrum, void *packed)
{
    for (int64_t t = 0; t < count; t++)
        NAME(transfer)(1, tiles[t], *block, (T *)spectrum, packed);
}

static TARGET void NAME(unpack)(const tkgk_tile *tiles, int64_t count, const tkgk_block *block,
                                const void *packed, void *spectrum)
{
    for (int64_t t = 0; t < count; t++)
        NAME(transfer)(0, tiles[t], *block, spectrum, (T *)packed);
}

static TARGET void NAME(column_norms)(const tkgk_tile *tile, const double *weights,
                                      int64_t weight_step, int64_t height, const void *packed,
                                      double *sums)
{
    const T *lanes = (const T *)packed + tile->offset * height;
    double squares[TKGK_TILE_VECTORS * WIDTH + 2] = {0};
    for (int64_t i = 0; i < height; i++, lanes += tile->lanes) {
        const double weight = weights[i * weight_step];
        for (int64_t j = 0; j < tile->lanes; j++)
            squares[j] += (weight * lanes[j]) * (weight * lanes[j]);
    }
    for (int64_t j = 0; j < tile->count; j++)
        sums[tile->first + j] += squares[j] + (tile->imag ? squares[j + tile->imag] : 0);
}
