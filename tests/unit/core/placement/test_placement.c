/* Classes, pins, pools of one's own and the budget: by example, and as properties of random plans.
 */
#include "tests/unit/core/placement/scene.h"

#include <stdio.h>

#include "core/base/random.h"

static void a_subtree_follows_its_class(void **state)
{
    (void)state;
    AUTO(scene) *scene = scene_new(PLACEMENT_STICKY);
    put(scene, "a/1", 10, 0);
    put(scene, "a/back/1", 10, 0);
    put(scene, "a/2", 500, NO_POOL);
    scene->rules[node_at(scene, "a")].class = 1;
    scene->rules[node_at(scene, "a/back")].class = 0;
    solve(scene);
    assert_int_equal(scene->plan->pool_count, 2);
    assert_int_equal(scene->plan->pools[1].class, 1);
    assert_int_equal(scene->plan->loads[1], 510);
    assert_int_equal(planned(scene, "a/1")->reason, REASON_CLASS);
    assert_int_equal(pool_of(scene, "a/back/1"), 0);
}

static void pinned_tenants_stay_and_the_others_make_room(void **state)
{
    (void)state;
    AUTO(scene) *scene = scene_new(PLACEMENT_STICKY);
    put(scene, "pinned/1", 30, 0);
    put(scene, "pinned/2", 25, 1);
    put(scene, "free", 50, 0);
    scene->rules[node_at(scene, "pinned")].pin = 0;
    solve(scene);
    assert_int_equal(scene->plan->loads[0], 55);
    assert_int_equal(planned(scene, "pinned/2")->reason, REASON_PIN);
    assert_int_not_equal(pool_of(scene, "free"), 0);
}

static void the_smaller_side_leaves_when_a_subtree_gets_its_own_pools(void **state)
{
    (void)state;
    AUTO(scene) *scene = scene_new(PLACEMENT_STICKY);
    struct piece *bank = put(scene, "bank/1", 40, 0);
    put(scene, "shop", 10, 0);
    scene->rules[node_at(scene, "bank")].own_pools = true;
    solve(scene);
    assert_int_equal(moved(scene), 10);
    assert_int_equal(planned(scene, "shop")->reason, REASON_APART);

    bank->size = 3;
    solve(scene);
    assert_int_equal(moved(scene), 3);
}

static void an_adopted_pool_is_neither_filled_nor_drained(void **state)
{
    (void)state;
    AUTO(scene) *scene = scene_new(PLACEMENT_STICKY);
    put(scene, "a/old", 2, 0);
    put(scene, "a/new", 2, NO_POOL);
    scene->pools[0].closed = true;
    solve(scene);
    assert_int_equal(pool_of(scene, "a/old"), 0);
    assert_int_equal(pool_of(scene, "a/new"), 1);
}

static void an_idle_pool_is_used_before_a_new_one(void **state)
{
    (void)state;
    AUTO(scene) *scene = scene_new(PLACEMENT_STICKY);
    put(scene, "a", 50, 2);
    put(scene, "b", 45, 2);
    scene->pools[0].class = 1;
    solve(scene);
    assert_int_equal(pool_of(scene, "b"), 1);
    assert_int_equal(scene->plan->pool_count, 3);
}

static void a_tight_budget_fills_pools_to_rf_and_then_gives_up(void **state)
{
    (void)state;
    for (enum placement_algorithm each = PLACEMENT_STICKY; each <= PLACEMENT_FFD; each++) {
        AUTO(scene) *scene = scene_new(each);
        put(scene, "a", 44, 0);
        put(scene, "b", 44, 0);
        put(scene, "c", 44, 0);
        put(scene, "d", 44, 0);
        scene->classes[0].pool_cost = 32;
        scene->problem.budget = 63;
        solve(scene);
        assert_true(scene->plan->crowded);
        assert_int_equal(scene->plan->pool_count, 2);
        assert_int_equal(scene->plan->loads[1], 88);

        scene->problem.budget = 31;
        struct placement *plan = NULL;
        assert_fails(placement_plan(&scene->problem, &plan), -ENOSPC,
                     "class small needs more than the 1 pool");
    }
}

static void bad_factors_are_refused(void **state)
{
    (void)state;
    assert_fails(placement_check_factors(0.9, 0.9), -EINVAL, "must be below RF");
    assert_fails(placement_check_factors(0, 0.9), -EINVAL, "above 0");
    assert_fails(placement_check_factors(0.7, 90), -EINVAL, "at most 1");
}

static void make_random(struct scene *scene, struct random *random)
{
    uint32_t pools = 1 + (uint32_t)random_below(random, 20);
    uint64_t largest = 1 + random_below(random, 70);
    for (uint64_t n = 1 + random_below(random, 60); n > 0; n--) {
        char path[40];
        snprintf(path, sizeof path, "%d/%d/%d", (int)random_below(random, 3),
                 (int)random_below(random, 3), (int)random_below(random, 9));
        path[random_below(random, 8) ? 5 : 3] = '\0';
        bool huge = random_below(random, 20) == 0;
        struct piece *piece =
            put(scene, path, random_below(random, huge ? 600 : largest),
                random_below(random, 5) ? (uint32_t)random_below(random, pools) : NO_POOL);
        piece->divisible = huge;
        piece->growth = (float)((double)piece->size * (random_unit(random) - 0.4));
        piece->fixed = random_below(random, 40) == 0;
    }
    scene->problem.pool_count = pools;
    for (size_t i = 0; i < pools; i++)
        scene->pools[i] =
            (struct placement_pool){random_below(random, 8) == 0, random_below(random, 10) == 0};
    for (size_t node = 1; node < scene->tree->count; node++) {
        uint64_t dice = random_below(random, 60);
        scene->rules[node] = (struct placement_rule){
            dice < 2 ? (uint32_t)dice : NO_CLASS,
            dice == 2 ? (uint32_t)random_below(random, pools) : NO_POOL, dice == 3};
    }
}

/* A node's rule with inheritance worked out the slow way. `owner` stands in for own_pools. */
static struct placement_rule inherited(const struct scene *scene, uint32_t node, uint32_t *owner)
{
    struct placement_rule rule = {NO_CLASS, NO_POOL};
    for (*owner = TREE_ROOT; node != TREE_ROOT; node = scene->tree->nodes[node].parent) {
        rule.class = rule.class == NO_CLASS ? scene->rules[node].class : rule.class;
        rule.pin = rule.pin == NO_POOL ? scene->rules[node].pin : rule.pin;
        *owner = *owner == TREE_ROOT && scene->rules[node].own_pools ? node : *owner;
    }
    rule.class = rule.class == NO_CLASS ? 0 : rule.class;
    return rule;
}

static void check_plan(const struct scene *scene)
{
    const struct placement *plan = scene->plan;
    uint64_t sizes[SCENE_MAX] = {0};
    bool excused[SCENE_MAX] = {false};
    uint32_t owners[SCENE_MAX] = {0}; /* plus 1 */
    assert_true(plan->pool_count <= SCENE_MAX);
    for (size_t i = 0; i < plan->piece_count; i++) {
        const struct piece *piece = &plan->pieces[i];
        const struct piece *origin = &scene->pieces[piece->origin];
        uint32_t owner;
        struct placement_rule rule = inherited(scene, piece->tenant, &owner);
        sizes[piece->origin] += piece->size;
        assert_int_equal(piece->tenant, origin->tenant);
        assert_true(origin->divisible || piece->size == origin->size);
        assert_int_equal(piece->reason == REASON_NONE, piece->pool == origin->pool);
        if (origin->fixed && origin->pool != NO_POOL) {
            assert_int_equal(piece->pool, origin->pool);
        } else if (rule.pin != NO_POOL) {
            assert_int_equal(piece->pool, rule.pin);
        } else {
            assert_int_equal(plan->pools[piece->pool].class, rule.class);
            assert_true(!plan->pools[piece->pool].closed || piece->pool == origin->pool);
            assert_true(owners[piece->pool] == 0 || owners[piece->pool] == owner + 1);
            owners[piece->pool] = owner + 1;
            continue;
        }
        excused[piece->pool] = true;
    }
    for (size_t i = 0; i < scene->problem.piece_count; i++)
        assert_int_equal(sizes[i], scene->pieces[i].size);
    for (size_t pool = 0; pool < plan->pool_count; pool++)
        assert_true(excused[pool] ||
                    plan->loads[pool] * 10 <= scene->classes[plan->pools[pool].class].size * 9);
}

static void carry_out(struct scene *scene)
{
    assert_true(scene->plan->piece_count <= SCENE_MAX);
    struct piece pieces[SCENE_MAX];
    for (size_t i = 0; i < scene->plan->piece_count; i++) {
        pieces[i] = scene->plan->pieces[i];
        const struct piece *origin = &scene->pieces[pieces[i].origin];
        pieces[i].fixed = origin->fixed && origin->pool != NO_POOL;
    }
    scene->problem.piece_count = scene->plan->piece_count;
    scene->problem.pool_count = scene->plan->pool_count;
    memcpy(scene->pieces, pieces, scene->problem.piece_count * sizeof *pieces);
    memcpy(scene->pools, scene->plan->pools, scene->problem.pool_count * sizeof *scene->pools);
}

/* Settling matters most: a daemon that always found another move would copy data for ever. */
static void random_plans_keep_every_rule_and_settle(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < 6000; seed++) {
        struct random random = {seed};
        AUTO(scene) *scene = scene_new((enum placement_algorithm)(seed % 3));
        make_random(scene, &random);
        for (int round = 0; round < 3; round++) {
            solve(scene);
            check_plan(scene);
            if (round == 2 && moved(scene) > 0)
                fail_msg("seed %d does not settle", (int)seed);
            carry_out(scene);
        }
    }
}

static void placing_newcomers_moves_nothing_else(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < 1500; seed++) {
        struct random random = {seed};
        AUTO(scene) *scene = scene_new((enum placement_algorithm)(seed % 3));
        make_random(scene, &random);
        scene->problem.only_new = true;
        solve(scene);
        assert_int_equal(moved(scene), 0);
        for (size_t i = 0; i < scene->problem.piece_count; i++)
            scene->pieces[i].fixed = true;
        check_plan(scene);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_subtree_follows_its_class),
        cmocka_unit_test(pinned_tenants_stay_and_the_others_make_room),
        cmocka_unit_test(the_smaller_side_leaves_when_a_subtree_gets_its_own_pools),
        cmocka_unit_test(an_adopted_pool_is_neither_filled_nor_drained),
        cmocka_unit_test(an_idle_pool_is_used_before_a_new_one),
        cmocka_unit_test(a_tight_budget_fills_pools_to_rf_and_then_gives_up),
        cmocka_unit_test(bad_factors_are_refused),
        cmocka_unit_test(random_plans_keep_every_rule_and_settle),
        cmocka_unit_test(placing_newcomers_moves_nothing_else),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
