/*
 * The erasure code. A row has `data` cells of equal length and `parity` more, and any `data` of
 * them give back the rest. One parity cell is the XOR of the data, a single data cell is copied,
 * and all else is Reed-Solomon over GF(2^8) with a Cauchy matrix. The coefficients are part of the
 * stored format.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "core/base/memory.h"

#define PARITY_MAX_CELLS 16
/* Cells may lie anywhere, but XOR is fastest on this boundary. */
#define PARITY_ALIGNMENT 64

/* Bit i stands for cell i of a row. The data cells come first. */
typedef uint32_t cell_set;

static inline cell_set first_cells(unsigned count)
{
    return (1U << count) - 1;
}

static inline unsigned cell_count(cell_set cells)
{
    return (unsigned)__builtin_popcount(cells);
}

/* It remembers the tables for the last pattern of loss, and so belongs to one thread. */
struct parity;

/* -EINVAL unless there is a data cell, and at most PARITY_MAX_CELLS in all. */
int parity_check(uint64_t data, uint64_t parity);
/* The numbers must pass parity_check(). */
struct parity *parity_new(unsigned data, unsigned parity) NEVER_NULL;
void parity_free(struct parity *code);
DEFINE_AUTO(parity, parity_free)

/* Fills the parity cells from the data cells. Each has `length` bytes, less than 2 GiB. */
void parity_encode(struct parity *code, uint8_t *const *cells, size_t length);
/* Fills the cells `wanted` from those `present`, and changes no other. -ENODATA for too few. */
int parity_restore(struct parity *code, uint8_t *const *cells, size_t length, cell_set present,
                   cell_set wanted);
