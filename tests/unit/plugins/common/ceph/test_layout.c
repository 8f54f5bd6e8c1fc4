/* The parts of a tenant's hash space, against a model, and their stored form. */
#include "tests/unit/unit.h"

#include <stdio.h>

#include "core/base/random.h"
#include "plugins/common/ceph/layout.h"

enum {
    SLOTS = 16,
    SLOT_BITS = 28,
};

static const char *const pools[] = {"a", "b", "c"};

static struct layout placed(void)
{
    struct layout layout = {.namespace = must_copy("acme-1")};
    layout_place(&layout, "a");
    return layout;
}

/* Objects are found by this hash for as long as they exist. */
static void the_hash_never_changes(void **state)
{
    (void)state;
    assert_int_equal(layout_hash(""), 0xab3e7c0b);
    assert_int_equal(layout_hash("object-1"), 0xdcc7c1f5);
    assert_int_equal(layout_hash("snow \xe2\x98\x83"), 0x4ae069fc);
}

static void similar_names_spread_evenly(void **state)
{
    unsigned counts[SLOTS] = {0};
    (void)state;
    for (unsigned i = 0; i < SLOTS * 1000; i++) {
        char name[32];
        snprintf(name, sizeof name, "photo.%08u", i);
        counts[layout_hash(name) >> SLOT_BITS]++;
    }
    for (unsigned slot = 0; slot < SLOTS; slot++)
        assert_in_range(counts[slot], 880, 1120);
}

static void assert_matches(const struct layout *layout, const char *const model[SLOTS])
{
    size_t runs = 1;
    for (unsigned slot = 1; slot < SLOTS; slot++)
        runs += model[slot] != model[slot - 1];
    assert_int_equal(layout->part_count, runs);

    for (unsigned i = 0; i < 100; i++) {
        char name[16];
        snprintf(name, sizeof name, "%u", i);
        assert_string_equal(layout_object_pool(layout, name),
                            model[layout_hash(name) >> SLOT_BITS]);
    }
    for (size_t i = 0; i < COUNT_OF(pools); i++) {
        unsigned slots = 0;
        for (unsigned slot = 0; slot < SLOTS; slot++)
            slots += model[slot] == pools[i];
        assert_float_equal(layout_share(layout, pools[i]) * SLOTS, slots, 0);
    }
}

static void any_assignments_agree_with_a_model_and_survive_storage(void **state)
{
    AUTO_LAYOUT struct layout layout = placed();
    struct random random = {5};
    const char *model[SLOTS];
    (void)state;

    for (unsigned slot = 0; slot < SLOTS; slot++)
        model[slot] = pools[0];
    for (int step = 0; step < 500; step++) {
        uint64_t first = random_below(&random, SLOTS);
        uint64_t end = first + 1 + random_below(&random, SLOTS - first);
        const char *from = random_below(&random, 2) ? pools[random_below(&random, 3)] : NULL;
        const char *to = pools[random_below(&random, 3)];

        struct hash_range range = {(uint32_t)(first << SLOT_BITS),
                                   (uint32_t)((end << SLOT_BITS) - 1)};
        layout_assign(&layout, range, from, to);
        for (uint64_t slot = first; slot < end; slot++)
            model[slot] = !from || model[slot] == from ? to : model[slot];

        json_auto_t *stored = layout_to_json(&layout);
        AUTO_LAYOUT struct layout loaded = {0};
        assert_int_equal(layout_from_json(stored, &loaded), 0);
        layout_copy(&layout, &loaded);
        assert_matches(&layout, model);
    }
}

static void a_pool_is_left_only_when_nothing_is_routed_to_it(void **state)
{
    AUTO_LAYOUT struct layout layout = placed();
    (void)state;

    layout_set_home(&layout, "b");
    layout_assign(&layout, (struct hash_range){1, UINT32_MAX}, NULL, "b");
    layout_leave_pool(&layout, "a");
    assert_true(strings_contain(&layout.pools, "a"));

    layout_assign(&layout, (struct hash_range){0, 0}, NULL, "b");
    layout_leave_pool(&layout, "a");
    layout_leave_pool(&layout, "b");
    assert_int_equal(layout.pools.count, 1);
    assert_true(strings_contain(&layout.former, "a"));

    layout_add_pool(&layout, "a");
    assert_int_equal(layout.former.count, 0);
}

static void an_adopted_namespace_applies_in_its_pool_alone(void **state)
{
    AUTO_LAYOUT struct layout layout = placed();
    (void)state;
    layout_adopt(&layout, "legacy", "");
    assert_string_equal(layout_namespace(&layout, "legacy"), "");
    assert_string_equal(layout_namespace(&layout, "a"), "acme-1");
}

static void damaged_layouts_are_refused(void **state)
{
#define START "{\"namespace\":\"n\",\"home\":\"a\",\"pools\":[\"a\"]"
    static const char *const damaged[] = {
        "{}",
        "{\"namespace\":\"n\",\"adopted\":{\"pool\":\"a\"}}",
        START "}",
        START ",\"parts\":[{\"last\":7,\"pool\":\"a\"}]}",
        START ",\"parts\":[{\"last\":4294967295,\"pool\":\"b\"}]}",
        START ",\"parts\":[{\"last\":4294967296,\"pool\":\"a\"}]}",
        START ",\"parts\":[{\"last\":4294967295,\"pool\":\"a\"},{\"last\":7,\"pool\":\"a\"}]}",
    };
    (void)state;
    for (size_t i = 0; i < COUNT_OF(damaged); i++) {
        json_auto_t *json = json_loads(damaged[i], 0, NULL);
        struct layout layout = {0};
        assert_non_null(json);
        assert_fails(layout_from_json(json, &layout), -EBADMSG, "damaged");
    }
}

static void only_the_names_that_rbd_uses_are_reserved(void **state)
{
    (void)state;
    assert_true(layout_is_rbd_object("rbd_data.10ab.0000000000000001"));
    assert_true(layout_is_rbd_object("rbd_directory"));
    assert_true(layout_is_rbd_object("rbd_trash_purge_schedule"));
    assert_false(layout_is_rbd_object("rbd_directory.bak"));
    assert_false(layout_is_rbd_object("rbd_notes"));
    assert_false(layout_is_rbd_object("rbd_trash_report"));
    assert_false(layout_is_rbd_object("rbd_mirrors"));
    assert_false(layout_is_rbd_object("journal.txt"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_hash_never_changes),
        cmocka_unit_test(similar_names_spread_evenly),
        cmocka_unit_test(any_assignments_agree_with_a_model_and_survive_storage),
        cmocka_unit_test(a_pool_is_left_only_when_nothing_is_routed_to_it),
        cmocka_unit_test(an_adopted_namespace_applies_in_its_pool_alone),
        cmocka_unit_test(damaged_layouts_are_refused),
        cmocka_unit_test(only_the_names_that_rbd_uses_are_reserved),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
