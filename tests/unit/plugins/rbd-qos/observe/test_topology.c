/* Grouping CRUSH rules by the OSDs that they share. */
#include "plugins/rbd-qos/observe/topology.h"
#include "tests/unit/unit.h"

/* A root with one host, the shadow buckets of two device classes, and a rule for each. */
static const char crush[] =
    "{\"devices\": [{\"id\": 0}, {\"id\": 1}],"
    " \"buckets\": [{\"id\": -1, \"items\": [{\"id\": -2}]},"
    "               {\"id\": -2, \"items\": [{\"id\": 0}, {\"id\": 1}]},"
    "               {\"id\": -5, \"items\": [{\"id\": 0}]}, {\"id\": -6, \"items\": [{\"id\": "
    "1}]}],"
    " \"rules\": [{\"rule_id\": 3, \"steps\": [{\"op\": \"take\", \"item\": -5}]},"
    "             {\"rule_id\": 4, \"steps\": [{\"op\": \"take\", \"item\": -6}]},"
    "             {\"rule_id\": 7, \"steps\": [{\"op\": \"take\", \"item\": -1}, {\"op\": "
    "\"emit\"}]}]}";

static void device_classes_are_apart_until_a_used_rule_spans_them(void **state)
{
    json_auto_t *dump = json_loads(crush, 0, NULL);
    AUTO(topology) *topology = topology_new(dump);
    uint32_t groups[3];

    (void)state;
    assert_int_equal(topology_find_rule(topology, 7), 2);
    topology_group(topology, (bool[]){true, true, false}, groups);
    assert_int_not_equal(groups[0], groups[1]);
    topology_group(topology, (bool[]){true, true, true}, groups);
    assert_memory_equal(groups, ((uint32_t[]){0, 0, 0}), sizeof groups);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(device_classes_are_apart_until_a_used_rule_spans_them),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
