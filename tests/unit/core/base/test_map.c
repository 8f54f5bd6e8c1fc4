/* The hash map, against a plain array. */
#include "core/base/map.h"
#include "core/base/memory.h"
#include "core/base/random.h"
#include "tests/unit/unit.h"

static void random_changes_agree_with_an_array(void **state)
{
    (void)state;
    static char values[100];
    void *model[300] = {0};
    struct random random = {7};
    struct map map = {0};

    for (int step = 0; step < 50000; step++) {
        size_t slot = random_below(&random, COUNT_OF(model));
        AUTO_FREE char *key = must_format("key %zu", slot);
        void *value = random_below(&random, 2) ? &values[step % 100] : NULL;
        assert_ptr_equal(map_get(&map, key), model[slot]);
        assert_int_equal(map_has(&map, key), model[slot] != NULL);
        assert_ptr_equal(value ? map_put(&map, key, value) : map_remove(&map, key), model[slot]);
        model[slot] = value;
    }

    size_t expected = 0, visited = 0;
    for (size_t i = 0; i < COUNT_OF(model); i++)
        expected += model[i] != NULL;
    MAP_FOREACH (entry, &map)
        visited++;
    assert_int_equal(map.count, expected);
    assert_int_equal(visited, expected);
    map_free(&map, NULL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(random_changes_agree_with_an_array),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
