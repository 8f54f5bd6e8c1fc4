/* The tenant tree: paths as users write them, and its shape on random trees. */
#include "core/base/buffer.h"
#include "core/base/random.h"
#include "core/tree.h"
#include "tests/unit/unit.h"

static uint32_t add(struct tree *tree, const char *path)
{
    uint32_t node = TREE_NONE;
    assert_int_equal(tree_add(tree, path, &node), 0);
    return node;
}

static void a_path_adds_its_ancestors_once(void **state)
{
    (void)state;
    AUTO(tree) *tree = tree_new();
    uint32_t acme = add(tree, "gold/eu/acme");
    assert_int_equal(add(tree, " /gold / eu/acme/ "), acme);
    assert_int_equal(tree->count, 4);
    assert_int_equal(tree_find(tree, "gold/eu"), tree->nodes[acme].parent);
    assert_int_equal(tree_find(tree, "gold/acme"), TREE_NONE);
    assert_int_equal(tree_find(tree, ""), TREE_ROOT);
    assert_int_equal(tree_distance(tree, acme, add(tree, "gold/us/Doña Ana")), 4);
}

static void a_bad_path_adds_nothing(void **state)
{
    (void)state;
    AUTO(tree) *tree = tree_new();
    AUTO_BUFFER struct buffer deep = {0};
    AUTO_FREE char *wide = must_format("a/%0256d", 0), *huge = must_format("%01025d", 0);
    for (int i = 0; i <= TREE_DEPTH_MAX; i++)
        buffer_add_text(&deep, "/a");

    uint32_t node;
    assert_fails(tree_add(tree, "", &node), -EINVAL, "empty name");
    assert_fails(tree_add(tree, "a//b", &node), -EINVAL, "empty name");
    assert_fails(tree_add(tree, "a/../b", &node), -EINVAL, "\"..\"");
    assert_fails(tree_add(tree, "a/b\nc", &node), -EINVAL, "control character");
    assert_fails(tree_add(tree, "a/\xff", &node), -EINVAL, "UTF-8");
    assert_fails(tree_add(tree, wide, &node), -EINVAL, "255 bytes");
    assert_fails(tree_add(tree, huge, &node), -EINVAL, "1024 bytes");
    assert_fails(tree_add(tree, deep.data, &node), -EINVAL, "32 levels");
    assert_int_equal(tree->count, 1);
}

static void listing_is_depth_first_by_name(void **state)
{
    (void)state;
    AUTO(tree) *tree = tree_new();
    add(tree, "b/y");
    add(tree, "a");
    add(tree, "b/x/1");
    const char *expected[] = {"", "a", "b", "b/x", "b/x/1", "b/y"};
    AUTO_FREE uint32_t *order = tree_order(tree);
    for (size_t i = 0; i < COUNT_OF(expected); i++) {
        AUTO_FREE char *path = tree_path(tree, order[i]);
        assert_string_equal(path, expected[i]);
    }
}

static void random_trees_find_and_sum_every_node(void **state)
{
    (void)state;
    struct random random = {1};
    AUTO(tree) *tree = tree_new();
    while (tree->count < 500) {
        char name[] = {(char)('a' + random_below(&random, 4)), '\0'};
        tree_add_child(tree, (uint32_t)random_below(&random, tree->count), name);
    }
    uint64_t sizes[500];
    for (size_t i = 0; i < tree->count; i++)
        sizes[i] = 1;
    tree_sum(tree, sizes);

    for (uint32_t node = 0; node < tree->count; node++) {
        AUTO_FREE char *path = tree_path(tree, node);
        assert_int_equal(tree_find(tree, path), node);
        uint64_t below = 0;
        for (uint32_t other = 0; other < tree->count; other++)
            below += tree_common_ancestor(tree, node, other) == node;
        assert_int_equal(sizes[node], below);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_path_adds_its_ancestors_once),
        cmocka_unit_test(a_bad_path_adds_nothing),
        cmocka_unit_test(listing_is_depth_first_by_name),
        cmocka_unit_test(random_trees_find_and_sum_every_node),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
