/* The default algorithm: what is placed stays, unless its bin is too full or nearly empty. */
#pragma once

#include "core/placement/packing.h"

/* Relieves bins above RF, places what has no bin, and drains. -ENOSPC when the bins run out. */
int sticky_pack(struct packing *packing);
