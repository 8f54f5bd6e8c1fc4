/*
 * The codec beside a loop over single bytes and memcpy, on rows of the size that the shim uses.
 * Rates are of the data cells. usage: bench-parity
 */
#include <isa-l/erasure_code.h>
#include <stdio.h>
#include <string.h>

#include "core/base/random.h"
#include "core/parity/parity.h"
#include "plugins/common/clock.h"

#define CELL    ((size_t)64 << 10)
#define SECONDS 0.1

struct trial {
    unsigned data, parity;
    struct parity *code;
    uint8_t *cells[PARITY_MAX_CELLS];
};

static uint8_t products[256][256];

static void copy(struct trial *trial)
{
    for (unsigned j = 0; j < trial->data; j++)
        memcpy(trial->cells[trial->data], trial->cells[j], CELL);
}

/* Volatile, so that the compiler leaves it a loop over bytes. */
static void scalar(struct trial *trial)
{
    for (unsigned i = trial->data; i < trial->data + trial->parity; i++) {
        volatile uint8_t *out = memset(trial->cells[i], 0, CELL);

        for (unsigned j = 0; j < trial->data; j++) {
            const uint8_t *in = trial->cells[j], *table = products[gf_inv((uint8_t)(i ^ j))];

            for (size_t n = 0; trial->parity == 1 && n < CELL; n++)
                out[n] ^= in[n];
            for (size_t n = 0; trial->parity > 1 && n < CELL; n++)
                out[n] ^= table[in[n]];
        }
    }
}

static void encode(struct trial *trial)
{
    parity_encode(trial->code, trial->cells, CELL);
}

static void restore(struct trial *trial)
{
    cell_set lost = first_cells(trial->parity);

    parity_restore(trial->code, trial->cells, CELL, ~lost, lost);
}

static double gigabytes_a_second(void (*run)(struct trial *), struct trial *trial)
{
    double began = clock_now();
    unsigned long rows = 0;

    for (; clock_now() < began + SECONDS; rows++)
        run(trial);
    return (double)rows * trial->data * CELL / (clock_now() - began) / 1e9;
}

int main(void)
{
    static const unsigned shapes[][2] = {{2, 1}, {4, 2}, {10, 4}};
    static _Alignas(PARITY_ALIGNMENT) uint8_t bytes[PARITY_MAX_CELLS * CELL];
    struct random random = {1};

    for (size_t n = 0; n < sizeof bytes; n++)
        bytes[n] = (uint8_t)random_next(&random);
    for (unsigned n = 0; n < 256 * 256; n++)
        products[n / 256][n % 256] = gf_mul((uint8_t)(n / 256), (uint8_t)n);
    puts("| GB/s | Encode | Restore | Scalar loop | memcpy |\n|---|---|---|---|---|");
    for (size_t n = 0; n < COUNT_OF(shapes); n++) {
        AUTO(parity) *code = parity_new(shapes[n][0], shapes[n][1]);
        struct trial trial = {shapes[n][0], shapes[n][1], code};

        for (size_t i = 0; i < PARITY_MAX_CELLS; i++)
            trial.cells[i] = bytes + i * CELL;
        printf("| %u+%u | %.1f | %.1f | %.2f | %.1f |\n", trial.data, trial.parity,
               gigabytes_a_second(encode, &trial), gigabytes_a_second(restore, &trial),
               gigabytes_a_second(scalar, &trial), gigabytes_a_second(copy, &trial));
    }
    return 0;
}
