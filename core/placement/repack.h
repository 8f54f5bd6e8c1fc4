/* The paper's algorithm and its baseline. Each returns 0, or -ENOSPC when the bins run out. */
#pragma once

#include "core/placement/packing.h"

/* If a bin is above RF, takes every piece that may move out of its bin. */
void repack_start_over(struct packing *packing);

/* Hierarchical Bin Packing of the pieces that have no bin. */
int repack_hbp(struct packing *packing);
/* First Fit Decreasing of the pieces that have no bin. */
int repack_ffd(struct packing *packing);
