/*
 * Encoding and restoring are one operation: each wanted cell is a combination of `data` present
 * ones. ISA-L does the arithmetic, and this file finds the coefficients.
 */
#include "core/parity/parity.h"

#include <isa-l/erasure_code.h>
#include <isa-l/raid.h>
#include <stdbool.h>
#include <string.h>

#define MATRIX_SIZE (PARITY_MAX_CELLS * PARITY_MAX_CELLS)
#define TABLE_SIZE  32 /* ISA-L's, for one coefficient */

struct parity {
    unsigned data, total;
    uint8_t matrix[MATRIX_SIZE]; /* row i gives cell i from the data cells */
    cell_set sources, targets;   /* what `tables` are for */
    uint8_t tables[MATRIX_SIZE * TABLE_SIZE];
};

int parity_check(uint64_t data, uint64_t parity)
{
    if (data < 1 || data > PARITY_MAX_CELLS || parity > PARITY_MAX_CELLS - data)
        return fail(-EINVAL, "data must be 1 or more, and data + parity at most %d",
                    PARITY_MAX_CELLS);
    return 0;
}

struct parity *parity_new(unsigned data, unsigned parity)
{
    struct parity *code = NEW(struct parity);

    code->data = data;
    code->total = data + parity;
    gf_gen_cauchy1_matrix(code->matrix, (int)code->total, (int)data);
    if (data == 1 || parity == 1)
        memset(code->matrix + (size_t)data * data, 1, (size_t)parity * data);
    return code;
}

void parity_free(struct parity *code)
{
    free(code);
}

static void prepare(struct parity *code, cell_set sources, cell_set targets)
{
    uint8_t square[MATRIX_SIZE], inverse[MATRIX_SIZE], coefficients[MATRIX_SIZE] = {0};
    size_t width = code->data, rows = 0;

    for (size_t i = 0; i < code->total; i++)
        if (sources & 1U << i)
            memcpy(square + width * rows++, code->matrix + width * i, width);
    if (gf_invert_matrix(square, inverse, (int)width) != 0)
        abort(); /* any `data` rows of these matrices are independent */
    rows = 0;
    for (size_t i = 0; i < code->total; i++) {
        if (!(targets & 1U << i))
            continue;
        for (size_t column = 0; column < width; column++)
            for (size_t n = 0; n < width; n++)
                coefficients[width * rows + column] ^=
                    gf_mul(code->matrix[width * i + n], inverse[width * n + column]);
        rows++;
    }
    ec_init_tables((int)width, (int)rows, coefficients, code->tables);
    code->sources = sources;
    code->targets = targets;
}

/* Appends the cells of `set` to `list`, and says whether all of them are aligned. */
static bool pick(uint8_t *const *cells, cell_set set, uint8_t **list)
{
    uintptr_t bits = 0;

    for (; set; set &= set - 1) {
        *list = cells[__builtin_ctz(set)];
        bits |= (uintptr_t)*list++;
    }
    return bits % PARITY_ALIGNMENT == 0;
}

static void combine(struct parity *code, uint8_t *const *cells, size_t length, cell_set sources,
                    cell_set targets)
{
    uint8_t *list[PARITY_MAX_CELLS] = {0};
    unsigned count = cell_count(targets);

    if (!count || !length)
        return;
    bool aligned = pick(cells, sources, list);

    aligned &= pick(cells, targets, list + code->data);
    if (code->data == 1) {
        for (; targets; targets &= targets - 1)
            memcpy(cells[__builtin_ctz(targets)], cells[__builtin_ctz(sources)], length);
    } else if (code->total == code->data + 1 && aligned) {
        xor_gen((int)code->total, (int)length, (void **)list);
    } else {
        if (sources != code->sources || targets != code->targets)
            prepare(code, sources, targets);
        ec_encode_data((int)length, (int)code->data, (int)count, code->tables, list,
                       list + code->data);
    }
}

void parity_encode(struct parity *code, uint8_t *const *cells, size_t length)
{
    cell_set data = first_cells(code->data);

    combine(code, cells, length, data, first_cells(code->total) & ~data);
}

int parity_restore(struct parity *code, uint8_t *const *cells, size_t length, cell_set present,
                   cell_set wanted)
{
    cell_set all = first_cells(code->total), sources = present & all;

    wanted &= all & ~present;
    if (!wanted)
        return 0;
    if (cell_count(sources) < code->data)
        return fail(-ENODATA, "%u cells are left, and %u are needed", cell_count(sources),
                    code->data);
    while (cell_count(sources) > code->data)
        sources &= ~(1U << (31 - __builtin_clz(sources)));
    combine(code, cells, length, sources, wanted);
    return 0;
}
