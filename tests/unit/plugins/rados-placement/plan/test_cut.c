/* Cutting a tenant's objects by hash. */
#include "tests/unit/unit.h"

#include "plugins/rados-placement/plan/cut.h"

static void measured_objects_are_cut_exactly(void **state)
{
    (void)state;
    AUTO_LAYOUT struct layout layout = {0};
    layout_place(&layout, "here");
    struct sample samples[] = {{50, 3000}, {10, UINT32_MAX}, {5, 0}, {35, 2000}};
    const struct holding holding = {.samples = samples, .sample_count = COUNT_OF(samples)};
    const struct hash_space space = {&layout, "here", &holding, 100};

    assert_int_equal(cut_range(&space, UINT32_MAX, 10).first, UINT32_MAX);
    assert_int_equal(cut_range(&space, UINT32_MAX, 11).first, 3000);
    assert_int_equal(cut_range(&space, UINT32_MAX, 95).first, 2000);
    assert_int_equal(cut_range(&space, UINT32_MAX, 1000).first, 0);
    assert_int_equal(cut_range(&space, 2999, 1).first, 2000);
}

static void a_declared_size_is_spread_over_the_pools_own_hashes(void **state)
{
    (void)state;
    AUTO_LAYOUT struct layout layout = {0};
    layout_place(&layout, "elsewhere");
    layout_assign(&layout, (struct hash_range){0, 0x3fffffff}, NULL, "here");
    layout_assign(&layout, (struct hash_range){0xc0000000, UINT32_MAX}, NULL, "here");
    const struct holding nothing = {0};
    const struct hash_space space = {&layout, "here", &nothing, 1024};

    assert_int_equal(cut_range(&space, UINT32_MAX, 256).first, 0xe0000000);
    assert_int_equal(cut_range(&space, UINT32_MAX, 768).first, 0x20000000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(measured_objects_are_cut_exactly),
        cmocka_unit_test(a_declared_size_is_spread_over_the_pools_own_hashes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
