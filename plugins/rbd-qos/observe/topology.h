/* Which CRUSH rules can put data on the same OSDs. Pure: no I/O. */
#pragma once

#include <stdbool.h>

#include "core/base/memory.h"
#include "plugins/common/json.h"

struct topology {
    size_t rule_count;
    int64_t *rule_ids;
    bool *overlap; /* rule_count by rule_count */
};

/* From the output of "osd crush dump". It always has at least one rule. */
struct topology *topology_new(const json_t *crush);
void topology_free(struct topology *topology);
DEFINE_AUTO(topology, topology_free)

/* The rule's position in `rule_ids`; 0 if it is not there. */
uint32_t topology_find_rule(const struct topology *topology, int64_t id);

/*
 * Sets each rule's group to the first of the `used` rules that it shares OSDs with, directly or by
 * way of other used ones. A rule that no governed image uses ties nothing together.
 */
void topology_group(const struct topology *topology, const bool *used, uint32_t *groups);
