/* Global QoS as published: its equations, its two experiments, and its two weaknesses. */
#include <math.h>

#include "tests/unit/core/qos/simulator.h"
#include "tests/unit/unit.h"

static struct sim *four_services(double first_depth, double step)
{
    struct sim *sim = sim_new(1, qos_decide_paper);

    sim->noise = 0;
    for (int i = 0; i < 4; i++)
        sim_add(sim, first_depth + i * step);
    return sim;
}

static void delay_grows_with_the_excess(void **state)
{
    (void)state;
    assert_float_equal(qos_paper_delay(120, 100, 5, 1), 1, 1e-6);
    assert_float_equal(qos_paper_delay(120, 100, 5, 0.5), 0.5, 1e-6);
    assert_float_equal(qos_paper_delay(80, 100, 5, 1), 0, 0);
}

static void evens_out_services_of_four_sizes(void **state)
{
    AUTO(sim) *sim = four_services(10, 10);

    (void)state;
    sim_run(sim, 20);
    sim_run(sim, 20);
    assert_true(sim_evenness(sim, 0, 4) > 0.9);
}

static void follows_weights(void **state)
{
    static const double weights[] = {5, 15, 30, 50};
    AUTO(sim) *sim = four_services(16, 0);

    (void)state;
    for (size_t i = 0; i < 4; i++)
        sim->clients[i].image.policy.weight = weights[i];
    sim_run(sim, 20);
    sim_run(sim, 20);
    for (size_t i = 0; i < 4; i++)
        assert_float_equal(100 * sim->clients[i].rate / sim->total, weights[i], 2);
}

static void keeps_the_shares_of_idle_services(void **state)
{
    AUTO(sim) *sim = four_services(10, 10);

    (void)state;
    sim_run(sim, 20);
    for (size_t i = 0; i < 3; i++)
        sim->clients[i].depth = 0;
    sim_run(sim, 20);
    assert_true(sim->total < 0.3 * sim->offered);
}

static void never_forgets_a_peak(void **state)
{
    AUTO(sim) *sim = four_services(10, 10);

    (void)state;
    sim_run(sim, 20);
    sim->capacity[0] /= 3;
    sim_run(sim, 20);
    sim_run(sim, 20);
    assert_true(sim_evenness(sim, 0, 4) < 0.3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(delay_grows_with_the_excess),
        cmocka_unit_test(evens_out_services_of_four_sizes),
        cmocka_unit_test(follows_weights),
        cmocka_unit_test(keeps_the_shares_of_idle_services),
        cmocka_unit_test(never_forgets_a_peak),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
