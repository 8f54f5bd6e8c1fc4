/* The planner's fast structures, against slow and obvious ways to get the same answers. */
#include "tests/unit/unit.h"

#include <math.h>
#include <stdio.h>

#include "core/base/random.h"
#include "core/placement/families.h"
#include "core/placement/ranking.h"
#include "core/placement/rooms.h"

static void ranking_is_sorted_and_stable(void **state)
{
    (void)state;
    struct random random = {1};
    for (uint32_t count = 0; count < 300; count += 7) {
        struct ranked list[300];
        uint64_t keys[300];
        for (uint32_t i = 0; i < count; i++) {
            keys[i] = random_below(&random, 5) << (8 * random_below(&random, 8));
            list[i] = (struct ranked){keys[i], i};
        }
        ranking_sort(list, count);
        for (uint32_t i = 1; i < count; i++) {
            assert_int_equal(list[i].key, keys[list[i].index]);
            assert_true(list[i - 1].key < list[i].key ||
                        (list[i - 1].key == list[i].key && list[i - 1].index < list[i].index));
        }
    }
    const float descending[] = {1e9F, 2, 0.5F, 0, -0.5F, -2, -1e9F};
    for (size_t i = 1; i < COUNT_OF(descending); i++)
        assert_true(highest_first(descending[i - 1]) < highest_first(descending[i]));
}

static void rooms_find_what_a_scan_finds(void **state)
{
    (void)state;
    enum {
        SLOTS = 70
    };
    struct random random = {2};
    CLEANUP(rooms_free) struct rooms rooms = {0};
    uint64_t takes_below[SLOTS] = {0};
    for (size_t step = 0; step < 5000; step++) {
        size_t slot = random_below(&random, step / 20 < SLOTS ? step / 20 + 1 : SLOTS);
        takes_below[slot] = random_below(&random, 3) ? random_below(&random, 50) : 0;
        if (takes_below[slot])
            rooms_set(&rooms, slot, takes_below[slot] - 1);
        else
            rooms_close(&rooms, slot);

        size_t at = random_below(&random, SLOTS + 1);
        uint64_t size = random_below(&random, 52);
        size_t next = ROOMS_NONE;
        size_t previous = ROOMS_NONE;
        for (size_t i = 0; i < SLOTS; i++) {
            previous = size < takes_below[i] && i < at ? i : previous;
            next = size < takes_below[i] && i >= at && next == ROOMS_NONE ? i : next;
        }
        assert_int_equal(rooms_next(&rooms, at, size), next);
        assert_int_equal(rooms_previous(&rooms, at, size), previous);
    }
}

static struct tree *random_tree(struct random *random, uint32_t count)
{
    struct tree *tree = tree_new();
    uint32_t reach = 1 + (uint32_t)random_below(random, count);
    for (uint32_t node = 1; node < count; node++) {
        char name[16];
        snprintf(name, sizeof name, "%u", node);
        tree_add_child(tree, node - 1 - (uint32_t)random_below(random, node < reach ? node : reach),
                       name);
    }
    return tree;
}

/* Here a piece's `origin` is its node in the tree. */
static void check_family(const struct tree *tree, const struct packing *packing,
                         const struct families *families, const struct family *family)
{
    const uint32_t *members = families->members.pieces + family->first;
    uint32_t count = family->group.count;
    uint32_t root = packing->pieces[members[0]].origin;
    uint64_t size = 0;
    double edges = 0;
    for (uint32_t i = 0; i < count; i++) {
        uint32_t tenant = packing->pieces[members[i]].origin;
        root = tree_common_ancestor(tree, root, tenant);
        size += packing->pieces[members[i]].size;
        for (uint32_t k = 0; k < i; k++)
            edges += tree_distance(tree, tenant, packing->pieces[members[k]].origin);
    }
    assert_int_equal(family->root, packing->lineage->positions[root]);
    assert_int_equal(family->group.size, size);
    assert_true(count < 2 || fabs(family->group.distance - 2 * edges / count / (count - 1)) < 1e-3);
}

static void families_know_their_root_size_and_distance(void **state)
{
    (void)state;
    enum {
        NODES = 80,
        PIECES = 50
    };
    for (uint64_t seed = 0; seed < 100; seed++) {
        struct random random = {seed};
        AUTO(tree) *tree = random_tree(&random, NODES);
        AUTO(lineage) *lineage = lineage_new(tree);
        struct piece pieces[PIECES];
        for (size_t i = 0; i < PIECES; i++) {
            uint32_t node = (uint32_t)random_below(&random, NODES);
            pieces[i] = (struct piece){.size = random_below(&random, 100),
                                       .tenant = lineage->positions[node],
                                       .origin = node};
        }
        const struct packing packing = {lineage, pieces, PIECES};
        AUTO_MEMBERS struct members members = packing_select(&packing, false);
        AUTO(families) *families = families_new(&packing, members);

        size_t singles = 0;
        AUTO_DESCENT struct descent walk = descent_start(families);
        for (const struct family *family; (family = descent_next(&walk));) {
            check_family(tree, &packing, families, family);
            singles += family->child_count == 0;
            descent_enter(&walk, family);
        }
        assert_int_equal(singles, PIECES);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ranking_is_sorted_and_stable),
        cmocka_unit_test(rooms_find_what_a_scan_finds),
        cmocka_unit_test(families_know_their_root_size_and_distance),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
