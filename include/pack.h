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
    packed += tile.offset * block.height + block.first_row * tile.lanes + first - tile.first;
    spectrum += (first - block.first_column) * stride + place * block.parts;

    for (int64_t i = 0; i < block.rows; i++) {
        T *lanes = packed + i * tile.lanes, *tubes = spectrum + i * block.columns * stride;
        for (int64_t j = 0; to_tile && padded && j < tile.lanes; j++)
            lanes[j] = 0;
        for (int64_t j = 0; j < count; j++, lanes++, tubes += stride) {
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

/* Long tubes mostly have tiles of one complex column and few rows. Those get a loop of their own,
 * since the general one takes longer to start than to run. */
INLINE void NAME(transfer_all)(int to_tiles, const tkgk_tile *tile, int64_t count, tkgk_block block,
                               T *spectrum, T *packed)
{
    const tkgk_tile *end = tile + count;
    const int64_t stride = block.frequencies * block.parts;
    for (; tile < end && tile->lanes > 2; tile++)
        NAME(transfer)(to_tiles, *tile, block, spectrum, packed);
    for (; tile < end && tile->lanes == 2 && tile->imag; tile++) {
        const int64_t f = tile->frequency, place = block.places ? block.places[f] : f;
        const T re = (T)block.factors[2 * f], im = (T)block.factors[2 * f + 1];
        T *lanes = packed + tile->offset * block.height + 2 * block.first_row;
        T *tubes = spectrum + (tile->first - block.first_column) * stride + 2 * place;
        for (int64_t i = 0; i < block.rows; i++, lanes += 2, tubes += block.columns * stride) {
            const T *from = to_tiles ? tubes : lanes, a = from[0], b = from[1];
            T *to = to_tiles ? lanes : tubes;
            to[0] = re * a - im * b;
            to[1] = re * b + im * a;
        }
    }
    for (; tile < end; tile++)
        NAME(transfer)(to_tiles, *tile, block, spectrum, packed);
}

static TARGET void NAME(pack)(const tkgk_tile *tiles, int64_t count, const tkgk_block *block,
                              const void *spectrum, void *packed)
{
    NAME(transfer_all)(1, tiles, count, *block, (T *)spectrum, packed);
}

static TARGET void NAME(unpack)(const tkgk_tile *tiles, int64_t count, const tkgk_block *block,
                                const void *packed, void *spectrum)
{
    NAME(transfer_all)(0, tiles, count, *block, spectrum, (T *)packed);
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
