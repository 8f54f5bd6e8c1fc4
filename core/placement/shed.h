/* Choosing what leaves a bin that has passed RF. */
#pragma once

#include "core/placement/hosts.h"

/*
 * Brings a bin down to AF, or as near as its fixed pieces allow. What leaves may be left without a
 * bin: if none can be opened, or if there is enough of it to fill several.
 */
void shed_bin(struct hosts *hosts, uint32_t bin);
