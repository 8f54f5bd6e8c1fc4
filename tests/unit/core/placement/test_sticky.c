/* What sticky moves, where to, and what it leaves alone. */
#include "tests/unit/core/placement/scene.h"

#include <stdio.h>

static void nothing_moves_between_nearly_empty_and_rf(void **state)
{
    (void)state;
    AUTO(scene) *scene = scene_new(PLACEMENT_STICKY);
    put(scene, "a/1", 45, 0)->growth = 30;
    put(scene, "b/1", 45, 0);
    put(scene, "a/2", 45, 1);
    solve(scene);
    assert_int_equal(moved(scene), 0);
}

static void a_full_pool_sheds_one_subtree_to_its_relatives(void **state)
{
    (void)state;
    AUTO(scene) *scene = scene_new(PLACEMENT_STICKY);
    put(scene, "a/1", 35, 0);
    put(scene, "a/2", 35, 0);
    put(scene, "b/x/1", 11, 0);
    put(scene, "b/x/2", 11, 0);
    put(scene, "c/1", 45, 1);
    put(scene, "b/y", 45, 2);
    solve(scene);
    assert_int_equal(moved(scene), 22);
    assert_int_equal(pool_of(scene, "b/x/1"), 2);
    assert_int_equal(pool_of(scene, "b/x/2"), 2);
    assert_int_equal(planned(scene, "b/x/1")->reason, REASON_SHED);
}

static void the_fastest_grower_goes_where_growth_has_room(void **state)
{
    (void)state;
    AUTO(scene) *scene = scene_new(PLACEMENT_STICKY);
    put(scene, "a/1", 23, 0);
    put(scene, "a/2", 23, 0)->growth = 6;
    put(scene, "a/3", 23, 0);
    put(scene, "a/4", 23, 0);
    put(scene, "a/5", 45, 1)->growth = 20;
    put(scene, "a/6", 45, 2);
    solve(scene);
    assert_int_equal(moved(scene), 23);
    assert_int_equal(pool_of(scene, "a/2"), 2);
}

static void only_the_excess_of_a_large_tenant_moves(void **state)
{
    (void)state;
    AUTO(scene) *scene = scene_new(PLACEMENT_STICKY);
    put(scene, "huge", 95, 0)->divisible = true;
    solve(scene);
    assert_int_equal(moved(scene), 25);
    assert_int_equal(scene->plan->loads[0], 70);
}

static void an_image_larger_than_a_pool_stays_and_the_others_leave(void **state)
{
    (void)state;
    AUTO(scene) *scene = scene_new(PLACEMENT_STICKY);
    put(scene, "giant", 200, 0);
    put(scene, "small", 1, 0);
    solve(scene);
    assert_int_equal(pool_of(scene, "giant"), 0);
    assert_int_equal(pool_of(scene, "small"), 1);
}

static void a_pool_many_times_too_full_keeps_its_share(void **state)
{
    (void)state;
    AUTO(scene) *scene = scene_new(PLACEMENT_STICKY);
    for (int i = 0; i < 100; i++) {
        char path[40];
        snprintf(path, sizeof path, "%d/%d", i / 7, i);
        put(scene, path, 10, 0);
    }
    solve(scene);
    assert_int_equal(moved(scene), 930);
    assert_int_equal(scene->plan->pool_count, 15);
}

static void a_newcomer_joins_its_family(void **state)
{
    (void)state;
    AUTO(scene) *scene = scene_new(PLACEMENT_STICKY);
    put(scene, "a/1", 50, 0);
    put(scene, "b/1", 80, 1);
    put(scene, "a/new", 1, NO_POOL);
    put(scene, "b/new", 0, NO_POOL);
    solve(scene);
    assert_int_equal(pool_of(scene, "a/new"), 0);
    assert_int_equal(pool_of(scene, "b/new"), 1);
    assert_int_equal(moved(scene), 0);
}

static void a_nearly_empty_pool_is_drained_unless_it_is_filling(void **state)
{
    (void)state;
    AUTO(scene) *scene = scene_new(PLACEMENT_STICKY);
    put(scene, "a/1", 50, 0);
    put(scene, "b/1", 50, 1);
    struct piece *last = put(scene, "a/2", 5, 2);
    put(scene, "b/2", 5, 2);
    solve(scene);
    assert_int_equal(pool_of(scene, "a/2"), 0);
    assert_int_equal(pool_of(scene, "b/2"), 1);
    assert_int_equal(planned(scene, "a/2")->reason, REASON_DRAIN);

    last->growth = 25;
    solve(scene);
    assert_int_equal(moved(scene), 0);
}

static void a_drain_that_cannot_be_finished_is_not_begun(void **state)
{
    (void)state;
    AUTO(scene) *scene = scene_new(PLACEMENT_STICKY);
    put(scene, "a/1", 60, 0);
    put(scene, "a/2", 8, 1);
    put(scene, "a/3", 8, 1);
    solve(scene);
    assert_int_equal(moved(scene), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(nothing_moves_between_nearly_empty_and_rf),
        cmocka_unit_test(a_full_pool_sheds_one_subtree_to_its_relatives),
        cmocka_unit_test(the_fastest_grower_goes_where_growth_has_room),
        cmocka_unit_test(only_the_excess_of_a_large_tenant_moves),
        cmocka_unit_test(an_image_larger_than_a_pool_stays_and_the_others_leave),
        cmocka_unit_test(a_pool_many_times_too_full_keeps_its_share),
        cmocka_unit_test(a_newcomer_joins_its_family),
        cmocka_unit_test(a_nearly_empty_pool_is_drained_unless_it_is_filling),
        cmocka_unit_test(a_drain_that_cannot_be_finished_is_not_begun),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
