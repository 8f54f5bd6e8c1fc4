/* The daemon's metrics. */
#pragma once

#include <stdbool.h>

#include "plugins/common/json.h"

/* From the latest proposal. */
void gauges_show_proposal(const json_t *proposal);
/* A standby drops what it last saw, so that only the leader's figures are scraped. */
void gauges_show_leadership(bool leads);
void gauges_count_move(uint64_t bytes);
