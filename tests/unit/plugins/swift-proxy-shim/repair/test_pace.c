/* The limit on repair's speed, on a simulated clock. */
#include "tests/unit/unit.h"

#include "plugins/swift-proxy-shim/repair/pace.h"

static void tasks_share_one_rate(void **state)
{
    struct pace pace = {.rate = 100};
    double wait = 0;

    (void)state;
    for (int task = 0; task < 8; task++)
        wait = pace_charge(&pace, 50, 1000);
    assert_float_equal(wait, 4, 0.1);
}

static void idle_time_earns_no_burst(void **state)
{
    struct pace pace = {.rate = 100};

    (void)state;
    pace_charge(&pace, 1, 1000);
    assert_float_equal(pace_charge(&pace, 300, 5000), 3, 0.1);
}

static void a_rate_of_zero_is_no_limit(void **state)
{
    (void)state;
    assert_float_equal(pace_charge(&(struct pace){0}, 1e12, 1000), 0, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(tasks_share_one_rate),
        cmocka_unit_test(idle_time_earns_no_burst),
        cmocka_unit_test(a_rate_of_zero_is_no_limit),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
