/* The parts of a tenant's hash space, and their stored form. */
#include "plugins/common/ceph/layout.h"

#include <string.h>

uint32_t layout_hash(const char *object)
{
    /* FNV-1a, then MurmurHash3's finalizer, so that similar names spread over the high bits. */
    uint32_t hash = 2166136261U;
    for (const unsigned char *c = (const unsigned char *)object; *c; c++)
        hash = (hash ^ *c) * 16777619U;
    hash = (hash ^ (hash >> 16)) * 0x85ebca6bU;
    hash = (hash ^ (hash >> 13)) * 0xc2b2ae35U;
    return hash ^ (hash >> 16);
}

bool layout_is_rbd_object(const char *object)
{
    static const char *const names[] = {
        "children",
        "directory",
        "group_directory",
        "info",
        "lock",
        "namespace",
        "task",
        "trash",
        "mirroring",
        "mirror_leader",
        "mirror_snapshot_schedule",
        "trash_purge_schedule",
        "trash_trash_purge_schedule",
    };
    static const char *const prefixes[] = {
        "data.", "header.", "id.", "object_map.", "group_header.", "mirror_instance.",
    };

    if (!text_starts_with(object, "rbd_"))
        return false;
    const char *rest = object + strlen("rbd_");
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (text_equal(rest, names[i]))
            return true;
    for (size_t i = 0; i < COUNT_OF(prefixes); i++)
        if (text_starts_with(rest, prefixes[i]))
            return true;
    return false;
}

static void drop(struct strings *list, const char *text)
{
    struct strings rest = {0};
    for (size_t i = 0; i < list->count; i++)
        if (!text_equal(list->items[i], text))
            strings_add(&rest, list->items[i]);
    strings_free(list);
    *list = rest;
}

void layout_add_pool(struct layout *layout, const char *pool)
{
    if (!strings_contain(&layout->pools, pool))
        strings_add(&layout->pools, pool);
    drop(&layout->former, pool);
}

void layout_leave_pool(struct layout *layout, const char *pool)
{
    if (!strings_contain(&layout->pools, pool) || text_equal(layout->home, pool) ||
        layout_share(layout, pool) > 0)
        return;
    strings_add(&layout->former, pool);
    drop(&layout->pools, pool);
}

void layout_set_home(struct layout *layout, const char *pool)
{
    char *home = must_copy(pool);
    free(layout->home);
    layout->home = home;
    layout_add_pool(layout, home);
}

/* Extends the parts up to `last`, merging with the one before where the pool is the same. */
static void extend(struct layout *layout, uint32_t last, const char *pool)
{
    size_t count = layout->part_count;
    if (count > 0 && text_equal(layout->parts[count - 1].pool, pool)) {
        layout->parts[count - 1].range.last = last;
        return;
    }
    uint32_t first = count > 0 ? layout->parts[count - 1].range.last + 1 : 0;
    layout->parts = must_resize(layout->parts, count + 1, sizeof *layout->parts);
    layout->parts[layout->part_count++] = (struct layout_part){{first, last}, must_copy(pool)};
}

static void free_parts(struct layout_part *parts, size_t count)
{
    for (size_t i = 0; i < count; i++)
        free(parts[i].pool);
    free(parts);
}

void layout_place(struct layout *layout, const char *pool)
{
    free_parts(TAKE(layout->parts), layout->part_count);
    layout->part_count = 0;
    strings_free(&layout->pools);
    extend(layout, UINT32_MAX, pool);
    layout_set_home(layout, pool);
}

void layout_adopt(struct layout *layout, const char *pool, const char *namespace)
{
    layout_place(layout, pool);
    free(layout->adopted_pool);
    free(layout->adopted_namespace);
    layout->adopted_pool = must_copy(pool);
    layout->adopted_namespace = must_copy(namespace);
}

void layout_assign(struct layout *layout, struct hash_range range, const char *from,
                   const char *pool)
{
    struct layout_part *old = TAKE(layout->parts);
    size_t count = layout->part_count;

    layout->part_count = 0;
    for (size_t i = 0; i < count; i++) {
        struct hash_range part = old[i].range;
        bool taken = part.first <= range.last && range.first <= part.last &&
                     (!from || text_equal(from, old[i].pool));
        if (taken && part.first < range.first)
            extend(layout, range.first - 1, old[i].pool);
        if (taken)
            extend(layout, part.last < range.last ? part.last : range.last, pool);
        if (!taken || range.last < part.last)
            extend(layout, part.last, old[i].pool);
    }
    layout_add_pool(layout, pool);
    free_parts(old, count);
}

const char *layout_object_pool(const struct layout *layout, const char *object)
{
    uint32_t hash = layout_hash(object);
    for (size_t i = 0; i < layout->part_count; i++)
        if (hash <= layout->parts[i].range.last)
            return layout->parts[i].pool;
    return NULL;
}

const char *layout_namespace(const struct layout *layout, const char *pool)
{
    bool adopted = layout->adopted_pool && text_equal(layout->adopted_pool, pool);
    return adopted ? layout->adopted_namespace : layout->namespace;
}

double layout_share(const struct layout *layout, const char *pool)
{
    double hashes = 0;
    for (size_t i = 0; i < layout->part_count; i++)
        if (text_equal(layout->parts[i].pool, pool))
            hashes += (double)(layout->parts[i].range.last - layout->parts[i].range.first) + 1;
    return hashes / ((double)UINT32_MAX + 1);
}

static void put_names(json_t *json, const char *key, const struct strings *names)
{
    if (names->count == 0)
        return;
    json_t *array = json_array();
    for (size_t i = 0; i < names->count; i++)
        json_array_append_new(array, json_string(names->items[i]));
    json_object_set_new(json, key, array);
}

json_t *layout_to_json(const struct layout *layout)
{
    json_t *json = json_pack("{s:s*, s:s*}", "namespace", layout->namespace, "home", layout->home);

    if (layout->part_count > 0) {
        json_t *parts = json_array();
        for (size_t i = 0; i < layout->part_count; i++)
            json_array_append_new(parts, json_pack("{s:I, s:s}", "last",
                                                   (json_int_t)layout->parts[i].range.last, "pool",
                                                   layout->parts[i].pool));
        json_object_set_new(json, "parts", parts);
    }
    put_names(json, "pools", &layout->pools);
    put_names(json, "former", &layout->former);
    if (layout->adopted_pool)
        json_object_set_new(json, "adopted",
                            json_pack("{s:s, s:s}", "pool", layout->adopted_pool, "namespace",
                                      layout->adopted_namespace));
    return json;
}

static void get_names(const json_t *json, const char *key, struct strings *names)
{
    size_t i;
    json_t *name;
    json_array_foreach (json_object_get(json, key), i, name)
        if (json_is_string(name))
            strings_add(names, json_string_value(name));
}

/* Whether the parts ascend, cover the whole space, and name only pools of the layout. */
static bool get_parts(const json_t *parts, struct layout *layout)
{
    uint64_t next = 0;
    size_t i;
    json_t *part;

    json_array_foreach (parts, i, part) {
        uint64_t last = json_count_at(part, "last");
        const char *pool = json_text_at(part, "pool");
        if (last < next || last > UINT32_MAX || !pool || !strings_contain(&layout->pools, pool))
            return false;
        extend(layout, (uint32_t)last, pool);
        next = last + 1;
    }
    return next == (uint64_t)UINT32_MAX + 1;
}

static char *copy_if_any(const char *text)
{
    return text ? must_copy(text) : NULL;
}

int layout_from_json(const json_t *json, struct layout *layout)
{
    const json_t *adopted = json_object_get(json, "adopted");

    layout->namespace = copy_if_any(json_text_at(json, "namespace"));
    layout->home = copy_if_any(json_text_at(json, "home"));
    layout->adopted_pool = copy_if_any(json_text_at(adopted, "pool"));
    layout->adopted_namespace = copy_if_any(json_text_at(adopted, "namespace"));
    get_names(json, "pools", &layout->pools);
    get_names(json, "former", &layout->former);

    bool sound = layout->namespace && !layout->adopted_pool == !layout->adopted_namespace;
    if (sound && layout->home)
        sound = strings_contain(&layout->pools, layout->home) &&
                get_parts(json_object_get(json, "parts"), layout);
    if (sound)
        return 0;
    layout_free(layout);
    return fail(-EBADMSG, "the record of where its data lies is damaged");
}

static void copy_names(struct strings *copy, const struct strings *names)
{
    for (size_t i = 0; i < names->count; i++)
        strings_add(copy, names->items[i]);
}

void layout_copy(struct layout *copy, const struct layout *layout)
{
    layout_free(copy);
    copy->namespace = copy_if_any(layout->namespace);
    copy->home = copy_if_any(layout->home);
    copy->adopted_pool = copy_if_any(layout->adopted_pool);
    copy->adopted_namespace = copy_if_any(layout->adopted_namespace);
    for (size_t i = 0; i < layout->part_count; i++)
        extend(copy, layout->parts[i].range.last, layout->parts[i].pool);
    copy_names(&copy->pools, &layout->pools);
    copy_names(&copy->former, &layout->former);
}

void layout_free(struct layout *layout)
{
    free(layout->namespace);
    free(layout->home);
    free(layout->adopted_pool);
    free(layout->adopted_namespace);
    free_parts(layout->parts, layout->part_count);
    strings_free(&layout->pools);
    strings_free(&layout->former);
    *layout = (struct layout){0};
}
