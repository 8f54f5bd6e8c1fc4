/* HBP and FFD, on cases small enough to work out by hand, and on the paper's worst ones. */
#include "tests/unit/core/placement/scene.h"

#include <stdio.h>

static void put_two_families(struct scene *scene)
{
    put(scene, "a/1", 40, NO_POOL);
    put(scene, "a/2", 20, NO_POOL);
    put(scene, "b/1", 30, NO_POOL);
    put(scene, "b/2", 25, NO_POOL);
}

static void hbp_keeps_subtrees_together(void **state)
{
    (void)state;
    AUTO(scene) *scene = scene_new(PLACEMENT_HBP);
    put_two_families(scene);
    solve(scene);
    assert_int_equal(pool_of(scene, "a/1"), 0);
    assert_int_equal(pool_of(scene, "a/2"), 0);
    assert_int_equal(pool_of(scene, "b/1"), 1);
    assert_int_equal(pool_of(scene, "b/2"), 1);
}

static void ffd_ignores_the_tree(void **state)
{
    (void)state;
    AUTO(scene) *scene = scene_new(PLACEMENT_FFD);
    put_two_families(scene);
    solve(scene);
    assert_int_equal(pool_of(scene, "a/1"), 0);
    assert_int_equal(pool_of(scene, "b/1"), 0);
    assert_int_equal(pool_of(scene, "b/2"), 1);
    assert_int_equal(pool_of(scene, "a/2"), 1);
}

static void hbp_sorts_a_nodes_own_data_among_its_children(void **state)
{
    (void)state;
    AUTO(scene) *scene = scene_new(PLACEMENT_HBP);
    put(scene, "a", 45, NO_POOL);
    put(scene, "a/big/1", 30, NO_POOL);
    put(scene, "a/big/2", 30, NO_POOL);
    put(scene, "a/small", 20, NO_POOL);
    put(scene, "a/tiny", 10, NO_POOL);
    solve(scene);
    assert_int_equal(pool_of(scene, "a/big/2"), 0);
    assert_int_equal(pool_of(scene, "a"), 1);
    assert_int_equal(pool_of(scene, "a/small"), 1);
    assert_int_equal(pool_of(scene, "a/tiny"), 0);
}

static void a_tenant_larger_than_a_bin_is_split(void **state)
{
    (void)state;
    for (enum placement_algorithm each = PLACEMENT_STICKY; each <= PLACEMENT_FFD; each++) {
        AUTO(scene) *scene = scene_new(each);
        put(scene, "huge", 190, NO_POOL)->divisible = true;
        put(scene, "other", 15, NO_POOL);
        solve(scene);
        assert_int_equal(scene->plan->pool_count, 3);
        assert_int_equal(scene->plan->loads[0], 70);
        assert_int_equal(scene->plan->loads[1], 70);
        assert_int_equal(scene->plan->loads[2], 65);
    }
}

static void repacking_waits_for_a_pool_to_pass_rf(void **state)
{
    (void)state;
    AUTO(scene) *scene = scene_new(PLACEMENT_HBP);
    put(scene, "a/1", 45, 0);
    struct piece *growing = put(scene, "b/1", 45, 0);
    put(scene, "a/2", 20, 1);
    solve(scene);
    assert_int_equal(moved(scene), 0);

    growing->size++;
    solve(scene);
    assert_int_equal(pool_of(scene, "a/2"), pool_of(scene, "a/1"));
    assert_int_equal(planned(scene, "b/1")->reason, REASON_REPACK);
    assert_int_equal(planned(scene, "a/1")->reason, REASON_NONE);
}

/* Deep enough to overflow the stack of anything that recurses, and to stall anything quadratic. */
static void plan_full_bins(enum placement_algorithm algorithm, bool as_chain)
{
    enum {
        COUNT = 200000
    };
    AUTO(tree) *tree = tree_new();
    AUTO_FREE struct piece *pieces = must_alloc(COUNT, sizeof *pieces);
    for (uint32_t i = 0; i < COUNT; i++) {
        char name[16];
        snprintf(name, sizeof name, "%u", i);
        uint32_t node = tree_add_child(tree, as_chain ? i : TREE_ROOT, name);
        pieces[i] =
            (struct piece){.size = 7000000 - (as_chain ? i : 0), .tenant = node, .pool = NO_POOL};
    }
    const struct placement_class class = {"only", 10000000};
    const struct placement_problem problem = {tree,
                                              NULL,
                                              pieces,
                                              COUNT,
                                              .classes = &class,
                                              .class_count = 1,
                                              .algorithm = algorithm,
                                              .af = PLACEMENT_AF,
                                              .rf = PLACEMENT_RF};
    AUTO(placement) *plan = NULL;
    assert_int_equal(placement_plan(&problem, &plan), 0);
    assert_int_equal(plan->pool_count, COUNT);
}

static void the_papers_worst_cases_are_planned(void **state)
{
    (void)state;
    for (enum placement_algorithm each = PLACEMENT_STICKY; each <= PLACEMENT_FFD; each++) {
        plan_full_bins(each, true);
        plan_full_bins(each, false);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(hbp_keeps_subtrees_together),
        cmocka_unit_test(ffd_ignores_the_tree),
        cmocka_unit_test(hbp_sorts_a_nodes_own_data_among_its_children),
        cmocka_unit_test(a_tenant_larger_than_a_bin_is_split),
        cmocka_unit_test(repacking_waits_for_a_pool_to_pass_rf),
        cmocka_unit_test(the_papers_worst_cases_are_planned),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
