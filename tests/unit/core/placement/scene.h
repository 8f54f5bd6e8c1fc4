/* A problem that a test builds up by hand. Pools of class 0 hold 100, and those of class 1, 1000.
 */
#pragma once

#include "tests/unit/unit.h"

#include "core/placement/placement.h"

enum {
    SCENE_MAX = 256
};

struct scene {
    struct tree *tree;
    struct placement_rule rules[SCENE_MAX];
    struct piece pieces[SCENE_MAX];
    struct placement_pool pools[SCENE_MAX];
    struct placement_class classes[2];
    struct placement_problem problem;
    struct placement *plan;
};

static inline struct scene *scene_new(enum placement_algorithm algorithm)
{
    struct scene *scene = NEW(struct scene);
    scene->tree = tree_new();
    for (size_t i = 0; i < SCENE_MAX; i++)
        scene->rules[i] = (struct placement_rule){NO_CLASS, NO_POOL};
    scene->classes[0] = (struct placement_class){"small", 100};
    scene->classes[1] = (struct placement_class){"large", 1000};
    scene->problem = (struct placement_problem){
        .tree = scene->tree,
        .rules = scene->rules,
        .pieces = scene->pieces,
        .pools = scene->pools,
        .classes = scene->classes,
        .class_count = 2,
        .algorithm = algorithm,
        .af = PLACEMENT_AF,
        .rf = PLACEMENT_RF,
    };
    return scene;
}

static inline void scene_free(struct scene *scene)
{
    placement_free(scene->plan);
    tree_free(scene->tree);
    free(scene);
}
DEFINE_AUTO(scene, scene_free)

static inline uint32_t node_at(struct scene *scene, const char *path)
{
    uint32_t node = TREE_NONE;
    assert_int_equal(tree_add(scene->tree, path, &node), 0);
    assert_true(node < SCENE_MAX);
    return node;
}

/* Adds a piece, and with it the pool that it is in. */
static inline struct piece *put(struct scene *scene, const char *path, uint64_t size, uint32_t pool)
{
    if (pool != NO_POOL && pool >= scene->problem.pool_count)
        scene->problem.pool_count = pool + 1;
    struct piece *piece = &scene->pieces[scene->problem.piece_count++];
    *piece = (struct piece){.size = size, .tenant = node_at(scene, path), .pool = pool};
    return piece;
}

static inline void solve(struct scene *scene)
{
    placement_free(TAKE(scene->plan));
    if (placement_plan(&scene->problem, &scene->plan) < 0)
        fail_msg("no plan: %s", failure());
}

/* The one piece that a tenant has in the plan. */
static inline const struct piece *planned(struct scene *scene, const char *path)
{
    const struct piece *found = NULL;
    for (size_t i = 0; i < scene->plan->piece_count; i++) {
        if (scene->plan->pieces[i].tenant == node_at(scene, path)) {
            assert_null(found);
            found = &scene->plan->pieces[i];
        }
    }
    if (!found)
        abort();
    return found;
}

static inline uint32_t pool_of(struct scene *scene, const char *path)
{
    return planned(scene, path)->pool;
}

static inline uint64_t moved(const struct scene *scene)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < scene->plan->piece_count; i++) {
        const struct piece *piece = &scene->plan->pieces[i];
        uint32_t from = scene->pieces[piece->origin].pool;
        sum += from != NO_POOL && from != piece->pool ? piece->size : 0;
    }
    return sum;
}
