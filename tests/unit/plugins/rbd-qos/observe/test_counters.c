/* The manager's two formats, and rates from running totals. */
#include "plugins/rbd-qos/observe/counters.h"
#include "tests/unit/unit.h"

static void add_report(struct reading *reading, const char *rows)
{
    AUTO_FREE char *text = must_format(
        "{\"counter_descriptors\": [\"write_ops\", \"read_ops\", \"write_bytes\", \"read_bytes\","
        " \"write_latency\", \"read_latency\"],"
        " \"pool_descriptors\": {\"0\": \"rbd\", \"1\": \"rbd/acme\"}, \"counters\": [%s]}",
        rows);
    json_auto_t *report = json_loads(text, 0, NULL);

    assert_int_equal(reading_add_report(reading, report), 0);
}

static double value_of(const struct reading *reading, const char *key, enum counter kind)
{
    const struct counters *counters = map_get(&reading->images, key);

    return counters ? counters->value[kind] : -1;
}

static void reads_the_managers_report(void **state)
{
    AUTO_READING struct reading reading = {0};

    (void)state;
    add_report(&reading, "{\"0/a\": [1,2,3,4,5,6]}, {\"1/a\": [0,7,0,0,0,0]},"
                         "{\"0/a\": [10,0,0,0,0,0]}, {\"9/lost\": [1]}, {\"odd\": 1}, 5");
    assert_int_equal(reading.images.count, 2);
    assert_int_equal(value_of(&reading, "rbd//a", WRITE_OPS), 11);
    assert_int_equal(value_of(&reading, "rbd/acme/a", READ_OPS), 7);
    add_report(&reading, "{\"0/a\": [12,0,0,0,0,0]}");
    assert_int_equal(value_of(&reading, "rbd//a", WRITE_OPS), 12);
    assert_false(reading.partial);
    assert_fails(reading_add_report(&reading, json_null()), -EBADMSG, "no counters");
}

static void reads_prometheus_lines(void **state)
{
    static const char *const lines[] = {
        "# TYPE ceph_rbd_read_ops counter",
        "ceph_rbd_read_ops{pool=\"rbd\",namespace=\"n\",image=\"a \\\"b\\\\\"} 4974.0",
        "ceph_rbd_read_latency_sum{pool=\"rbd\",namespace=\"\",image=\"a\"} 9.1e+09",
        "ceph_rbd_read_latency_count{pool=\"rbd\",namespace=\"\",image=\"a\"} 3.0",
        "ceph_rbd_read_ops{pool=\"rbd\",namespace=\"\",image=\"nan\"} NaN",
        "ceph_rbd_read_ops{pool=\"rbd\",namespace=\"\",image=\"cut\\",
        "ceph_rbd_mirror_snapshot_snapshots{ceph_daemon=\"x\"} 1.0",
    };
    AUTO_READING struct reading reading = {0};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(lines); i++)
        reading_add_metric(&reading, lines[i]);
    assert_int_equal(reading.images.count, 2);
    assert_int_equal(value_of(&reading, "rbd/n/a \"b\\", READ_OPS), 4974);
    assert_int_equal(value_of(&reading, "rbd//a", READ_LATENCY), 9100000000);
}

/* The load of the image "a" after a period of 2 s; all 0 if it has none. */
static struct qos_load advance(struct ledger *ledger, const char *rows, bool partial)
{
    AUTO_READING struct reading reading = {0};
    struct map loads = {0};

    add_report(&reading, rows);
    reading.partial = partial;
    ledger_advance(ledger, &reading, 1, 2, 65536, &loads);

    const struct qos_load *found = map_get(&loads, "rbd//a");
    struct qos_load load = found ? *found : (struct qos_load){0};

    map_free(&loads, free);
    return load;
}

static void turns_totals_into_rates(void **state)
{
    struct ledger ledger = {0};

    (void)state;
    assert_int_equal(advance(&ledger, "{\"0/a\": [900,900,0,0,0,0]}", false).iops, 0);

    struct qos_load load = advance(&ledger, "{\"0/a\": [902,920,2097152,81920,2e9,4e9]}", false);

    assert_int_equal(load.iops, 11);
    assert_int_equal(load.rate, 16 + 10);
    assert_int_equal(load.queue, 3);
    /* The manager has restarted, and then forgotten the image. */
    assert_int_equal(advance(&ledger, "{\"0/a\": [0,50,0,0,0,0]}", false).iops, 0);
    assert_int_equal(advance(&ledger, "", false).iops, 0);
    assert_int_equal(advance(&ledger, "{\"0/a\": [0,8,0,0,0,0]}", false).iops, 4);
    /* A full list leaves it out once. */
    assert_int_equal(advance(&ledger, "", true).iops, 0);
    assert_int_equal(advance(&ledger, "{\"0/a\": [0,48,0,0,0,0]}", true).iops, 10);
    ledger_free(&ledger);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reads_the_managers_report),
        cmocka_unit_test(reads_prometheus_lines),
        cmocka_unit_test(turns_totals_into_rates),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
