/* The growth that is expected of a tenant, from a series of measurements. */
#include "tests/unit/unit.h"

#include "plugins/rados-placement/usage/usage.h"

static const double period = 1000;

/* Measures every ten seconds while the tenant follows `size_at`, and gives the growth at the end.
 */
static double growth_after(double seconds, uint64_t (*size_at)(double time))
{
    AUTO(tree) *tree = tree_new();
    char namespace[] = "acme-1";
    struct tenant nodes[2] = {[1].layout.namespace = must_copy(namespace)};
    const struct tenants tenants = {tree, nodes};
    layout_place(&nodes[tree_add_child(tree, TREE_ROOT, "acme")].layout, "pool");

    AUTO(usage) *usage = NEW(struct usage);
    struct pool_usage *pool = NEW(struct pool_usage);
    struct holding *holding = NEW(struct holding);
    map_put(&usage->pools, "pool", pool);
    map_put(&pool->holdings, namespace, holding);
    for (int time = 0; time <= seconds; time += 10) {
        usage->measured_at = time;
        holding->object_bytes = size_at(time);
        usage_note_growth(usage, &tenants, period);
    }
    double growth = usage_growth(usage, &nodes[1].layout, period);
    tenant_clear(&nodes[1]);
    return growth;
}

static uint64_t steady(double time)
{
    return 1000000 + (uint64_t)(5 * time);
}

static uint64_t one_burst(double time)
{
    return time < 10 ? 1000000 : 1000800;
}

static void steady_growth_is_expected_to_go_on(void **state)
{
    (void)state;
    assert_in_range(growth_after(10 * period, steady), 4950, 5050);
}

static void a_burst_is_not_extrapolated_and_fades(void **state)
{
    (void)state;
    assert_in_range(growth_after(0, one_burst), 0, 0);
    assert_in_range(growth_after(10, one_burst), 800, 800);
    assert_in_range(growth_after(3 * period, one_burst), 35, 45);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(steady_growth_is_expected_to_go_on),
        cmocka_unit_test(a_burst_is_not_extrapolated_and_fades),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
