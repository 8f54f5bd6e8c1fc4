/* SNP against the paper's Table 3, and the terms that the table leaves at zero. */
#include "core/snp.h"
#include "tests/unit/unit.h"

static void table_3_saturated_node(void **state)
{
    (void)state;
    struct snp_node node = {.max_read_rate = 100, .read_rate = 100, .iops = 200};
    assert_true(snp_load(&node) == 1);
    assert_true(snp_read(&node, &snp_neutral_policy, 100, false) == -201);
}

static void table_3_idle_node(void **state)
{
    (void)state;
    struct snp_node node = {.max_read_rate = 1000};
    assert_true(snp_read(&node, &snp_neutral_policy, 100000, false) == 1e8);
}

static void each_coefficient_weighs_its_own_term(void **state)
{
    (void)state;
    struct snp_node node = {.read_rate = 25,
                            .max_read_rate = 100,
                            .write_rate = 40,
                            .max_write_rate = 80,
                            .tape_rate = 4,
                            .tape_latency = 60,
                            .iops = 9};
    struct snp_policy k = {2, 3, 5, 7, 11, 13, 17, 19, 23};
    double busy = 19 * (0.25 + 0.5) + 23 * 9;
    double cached = (2 * 100 - 5 * 25) * 8 - busy;

    assert_true(snp_read(&node, &k, 8, false) == cached);
    assert_true(snp_read(&node, &k, 8, true) == cached - (11 * 2 + 13 * 60) * 17);
    assert_true(snp_write(&node, &k, 8) == (3 * 80 - 7 * 40) * 8 - busy);
}

static void a_negative_coefficient_prefers_the_slow_node(void **state)
{
    (void)state;
    struct snp_node fast = {.max_write_rate = 500}, slow = {.max_write_rate = 50};
    struct snp_policy policy = snp_neutral_policy;
    assert_true(snp_write(&fast, &policy, 10) > snp_write(&slow, &policy, 10));
    policy.max_write = -1;
    assert_true(snp_write(&fast, &policy, 10) < snp_write(&slow, &policy, 10));
}

static void an_unmeasured_node_scores_zero(void **state)
{
    (void)state;
    assert_true(snp_read(&(struct snp_node){0}, &snp_neutral_policy, 10, true) == 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(table_3_saturated_node),
        cmocka_unit_test(table_3_idle_node),
        cmocka_unit_test(each_coefficient_weighs_its_own_term),
        cmocka_unit_test(a_negative_coefficient_prefers_the_slow_node),
        cmocka_unit_test(an_unmeasured_node_scores_zero),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
