/* Dividing a budget down the tree: worked cases, and properties of random ones. */
#include <math.h>

#include "core/base/random.h"
#include "core/qos/terms.h"
#include "tests/unit/unit.h"

#define assert_near(value, expected) assert_float_equal(value, expected, 1e-3)

static double taken(const struct qos_claim *claim)
{
    return fmin(claim->demand, claim->share);
}

static void modest_claims_leave_the_rest_to_the_others(void **state)
{
    AUTO(tree) *tree = tree_new();
    struct qos_claim claims[] = {
        {.demand = 100},
        {.demand = INFINITY, .policy.weight = 2},
        {.demand = INFINITY},
        {.demand = 0},
    };

    (void)state;
    qos_divide(tree, &(struct qos_policy){0}, 1000, claims, COUNT_OF(claims));
    assert_near(claims[0].share, 300);
    assert_near(claims[1].share, 600);
    assert_near(claims[2].share, 300);
    assert_near(claims[3].share, 0);
}

static void a_reserve_holds_through_the_ancestors(void **state)
{
    AUTO(tree) *tree = tree_new();
    struct qos_policy tenants[3] = {0};
    uint32_t leaf;

    (void)state;
    assert_int_equal(tree_add(tree, "a/b", &leaf), 0);

    struct qos_claim claims[] = {
        {.tenant = leaf, .demand = INFINITY, .policy.reserve = 800},
        {.demand = INFINITY, .policy.weight = 100},
    };

    qos_divide(tree, tenants, 1000, claims, 2);
    assert_near(claims[0].share, 800);
    assert_near(claims[1].share, 200);

    claims[1].policy.reserve = 1200;
    qos_divide(tree, tenants, 1000, claims, 2);
    assert_near(claims[0].share, 400);
    assert_near(claims[1].share, 600);

    tenants[1].limit = 100;
    qos_divide(tree, tenants, 2000, claims, 2);
    assert_near(claims[0].share, 100);
    assert_near(claims[1].share, 1900);
}

static double sometimes(struct random *random, double most)
{
    return random_below(random, 3) == 0 ? most * random_unit(random) : 0;
}

static struct qos_policy any_policy(struct random *random)
{
    return (struct qos_policy){sometimes(random, 10), sometimes(random, 100),
                               sometimes(random, 900)};
}

enum {
    NODES = 8,
    CLAIMS = 20
};

static void check_random_division(struct random *random)
{
    AUTO(tree) *tree = tree_new();
    struct qos_policy tenants[NODES] = {0};
    struct qos_claim claims[CLAIMS];
    double used[NODES] = {0}, wanted[NODES] = {0};
    double budget = 1 + 3000 * random_unit(random);

    for (uint32_t node = 1; node < NODES; node++) {
        tree_add_child(tree, (uint32_t)random_below(random, node), (char[]){(char)('a' + node), 0});
        tenants[node] = any_policy(random);
    }
    for (size_t i = 0; i < CLAIMS; i++)
        claims[i] = (struct qos_claim){
            .tenant = (uint32_t)random_below(random, NODES),
            .policy = any_policy(random),
            .demand = random_below(random, 8) == 0 ? INFINITY : 300 * random_unit(random),
        };
    qos_divide(tree, tenants, budget, claims, CLAIMS);

    for (size_t i = 0; i < CLAIMS; i++) {
        assert_true(claims[i].share >= 0 && claims[i].share <= qos_limit(&claims[i].policy));
        used[claims[i].tenant] += taken(&claims[i]);
        wanted[claims[i].tenant] += fmin(claims[i].demand, qos_limit(&claims[i].policy));
    }
    for (size_t node = NODES - 1; node > TREE_ROOT; node--) {
        assert_true(used[node] <= qos_limit(&tenants[node]) + 1e-6);
        used[tree->nodes[node].parent] += used[node];
        wanted[tree->nodes[node].parent] += fmin(wanted[node], qos_limit(&tenants[node]));
    }
    assert_near(used[TREE_ROOT], fmin(budget, wanted[TREE_ROOT]));

    /* No claim that wants more has less, by weight, than a sibling that is above its reserve. */
    for (const struct qos_claim *a = claims; a < claims + CLAIMS; a++)
        for (const struct qos_claim *b = claims; b < claims + CLAIMS; b++)
            if (a->tenant == b->tenant && taken(b) > b->policy.reserve + 1e-6 &&
                taken(a) < fmin(a->demand, qos_limit(&a->policy)) - 1e-6)
                assert_true(taken(a) / qos_weight(&a->policy) >=
                            taken(b) / qos_weight(&b->policy) - 1e-6);
}

static void random_divisions_are_fair_and_waste_nothing(void **state)
{
    struct random random = {1};

    (void)state;
    for (int i = 0; i < 5000; i++)
        check_random_division(&random);
}

static void terms_depend_on_the_size_of_requests(void **state)
{
    struct qos_terms terms = {.limit_iops = 500, .limit_bytes = 50 << 20, .reserve_iops = 10};
    struct qos_load small = {.iops = 100, .bytes = 100 << 12, .rate = 100};
    struct qos_load large = {.iops = 100, .bytes = 100 << 20, .rate = 1600};
    struct qos_load discards = {.iops = 100, .rate = 100};

    (void)state;
    assert_near(qos_cost(small.iops, small.bytes, 65536), small.rate);
    assert_near(qos_cost(large.iops, large.bytes, 65536), large.rate);
    assert_near(qos_policy_for(&terms, &small).limit, 500);
    assert_near(qos_policy_for(&terms, &large).limit, 50 * 16);
    assert_near(qos_policy_for(&terms, &large).reserve, 10 * 16);
    terms.limit_iops = 0;
    assert_near(qos_policy_for(&terms, &discards).limit, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(modest_claims_leave_the_rest_to_the_others),
        cmocka_unit_test(a_reserve_holds_through_the_ancestors),
        cmocka_unit_test(random_divisions_are_fair_and_waste_nothing),
        cmocka_unit_test(terms_depend_on_the_size_of_requests),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
