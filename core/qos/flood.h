/* Writers that overrun an OSD's intake. Private to core/qos. */
#pragma once

#include "core/qos/controller.h"

/*
 * Marks the groups that are flooded, and the images that flood. Lends a token load to one that is
 * locked out, so that it keeps its place until flood_end_round(). Call it first.
 */
void flood_begin_round(const struct qos_round *round);
void flood_end_round(const struct qos_round *round);
