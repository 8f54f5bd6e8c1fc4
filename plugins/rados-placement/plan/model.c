/* Numbers the classes and pools, turns policies into rules and holdings into pieces, and plans. */
#include "plugins/rados-placement/plan/model.h"

#include <math.h>

#define AF_SETTING "tenantry placement af"
#define RF_SETTING "tenantry placement rf"

int model_check_settings(const struct config *config)
{
    const struct config_section *settings = config_main(config);
    int r = placement_check_factors(config_number(settings, AF_SETTING),
                                    config_number(settings, RF_SETTING));
    if (r < 0)
        config_blame(settings, config_where(settings, AF_SETTING) ? AF_SETTING : RF_SETTING);
    return r;
}

static int number_class(struct model *model, const char *name, uint32_t *number)
{
    size_t count = model->problem.class_count;
    for (*number = 0; *number < count; ++*number)
        if (text_equal(model->classes[*number].name, name))
            return 0;

    struct pool_class class;
    struct pg_budget budget;
    int r = pool_class_find(model->request.config, name, &class);
    if (r == 0)
        r = pool_pg_budget(model->request.cluster, &class, &budget);
    if (r != 0)
        return fail_context(r, "class %s", name);
    model->classes = must_resize(model->classes, count + 1, sizeof *model->classes);
    model->class_sizes = must_resize(model->class_sizes, count + 1, sizeof *model->class_sizes);
    model->classes[count] = class;
    model->class_sizes[count] = (struct placement_class){class.name, class.size, budget.per_pool};
    model->problem.class_count++;
    model->problem.budget = budget.total > budget.used ? budget.total - budget.used : 0;
    return 0;
}

static int number_pools(struct model *model)
{
    const struct map *records = &model->request.tenants->pools;
    MAP_FOREACH (entry, records)
        if (((const struct pool *)entry->value)->ready)
            strings_add(&model->pool_names, entry->key);
    strings_sort(&model->pool_names);

    model->problem.pool_count = model->pool_names.count;
    model->pools = must_alloc(model->pool_names.count, sizeof *model->pools);
    for (size_t i = 0; i < model->pool_names.count; i++) {
        const struct pool *pool = map_get(records, model->pool_names.items[i]);
        bool is_gone = rados_pool_lookup(model->request.cluster->rados, pool->name) == -ENOENT;
        model->pools[i].closed = !pool->created || is_gone;
        map_put(&model->pool_numbers, pool->name, &model->pools[i]);
        int r = number_class(model, pool->class_name, &model->pools[i].class);
        if (r < 0)
            return fail_context(r, "pool %s", pool->name);
    }
    return 0;
}

static int find_pool(const struct model *model, const char *name, uint32_t *number)
{
    const struct placement_pool *pool = map_get(&model->pool_numbers, name);
    if (!pool)
        return fail(-ENOENT, "its pool %s is not one of Tenantry's, or is being removed", name);
    *number = (uint32_t)(pool - model->pools);
    return 0;
}

static void add_piece(struct model *model, struct piece piece, struct piece_source source)
{
    size_t count = model->problem.piece_count;
    *APPEND(model->sources, count, model->source_capacity) = source;
    *APPEND(model->pieces, model->problem.piece_count, model->piece_capacity) = piece;
}

/* What the pieces of one tenant have in common. */
struct subject {
    uint32_t node;
    const struct tenant *tenant;
    uint64_t fill;      /* of a pool of its class */
    uint64_t total;     /* measured or declared */
    uint64_t reserved;  /* declared, and not yet used */
    uint64_t unlocated; /* measured in a pool that it has left since */
    double growth;      /* for each byte */
    bool held;
};

static bool has_object_beyond(const struct holding *holding, uint64_t size)
{
    for (size_t i = 0; i < holding->sample_count; i++)
        if (holding->samples[i].bytes > size)
            return true;
    return false;
}

static int add_holding(struct model *model, const struct subject *subject, const char *pool)
{
    const struct layout *layout = &subject->tenant->layout;
    const struct holding *holding = usage_holding(model->request.usage, pool, layout);
    bool adopted_here = text_equal(pool, layout->adopted_pool) && !subject->tenant->own.pin;
    bool is_split = subject->total > subject->fill;
    struct piece piece = {
        .size = (is_split ? holding->object_bytes : holding_bytes(holding)) +
                (uint64_t)((double)subject->reserved * layout_share(layout, pool)) +
                (text_equal(pool, layout->home) ? subject->unlocated : 0),
        .tenant = subject->node,
        .divisible = is_split && !has_object_beyond(holding, subject->fill),
        .fixed = subject->held || adopted_here,
    };
    int r = find_pool(model, pool, &piece.pool);
    if (r < 0)
        return r;

    uint32_t first = (uint32_t)model->problem.piece_count;
    piece.growth = (float)(subject->growth * (double)piece.size);
    add_piece(model, piece,
              (struct piece_source){is_split ? PIECE_OBJECTS : PIECE_WHOLE, first, NULL, holding});
    for (size_t i = 0; is_split && i < holding->image_count; i++) {
        piece.size = holding->images[i].bytes;
        piece.growth = (float)(subject->growth * (double)piece.size);
        piece.divisible = false;
        add_piece(model, piece, (struct piece_source){PIECE_IMAGE, first, holding->images[i].name});
    }
    return 0;
}

static int add_data(struct model *model, uint32_t node, uint64_t fill)
{
    const struct model_request *request = &model->request;
    const struct tenant *tenant = &request->tenants->nodes[node];
    const struct layout *layout = &tenant->layout;
    if (!layout->home) {
        if (request->newcomers && request->newcomers[node])
            add_piece(
                model,
                (struct piece){tenant->size, 0, node, NO_POOL, .divisible = tenant->size > fill},
                (struct piece_source){PIECE_WHOLE});
        return 0;
    }

    uint64_t used = usage_total(request->usage, layout);
    uint64_t total = used > tenant->size ? used : tenant->size;
    double period = config_number(config_main(request->config), "tenantry placement growth period");
    /* Growth into a declared size is planned for already. */
    double growth = used < total ? 0 : usage_growth(request->usage, layout, period);
    AUTO_FREE char *path = request->held ? tree_path(request->tenants->tree, node) : NULL;
    struct subject subject = {node,
                              tenant,
                              fill,
                              total,
                              total - used,
                              used,
                              growth / fmax(1, (double)total),
                              path && map_has(request->held, path)};
    for (size_t i = 0; i < layout->pools.count; i++)
        subject.unlocated -=
            holding_bytes(usage_holding(request->usage, layout->pools.items[i], layout));
    int r = 0;
    for (size_t i = 0; r == 0 && i < layout->pools.count; i++)
        r = add_holding(model, &subject, layout->pools.items[i]);
    return r;
}

static int add_tenants(struct model *model)
{
    const struct tenants *tenants = model->request.tenants;
    AUTO_FREE uint32_t *classes = must_alloc(tenants->tree->count, sizeof *classes);
    model->rules = must_alloc(tenants->tree->count, sizeof *model->rules);
    model->rules[TREE_ROOT] = (struct placement_rule){NO_CLASS, NO_POOL};
    for (uint32_t node = 1; node < tenants->tree->count; node++) {
        const struct tenant_policy *own = &tenants->nodes[node].own;
        struct placement_rule *rule = &model->rules[node];
        *rule = (struct placement_rule){NO_CLASS, NO_POOL, own->own_pools};
        int r = own->class_name ? number_class(model, own->class_name, &rule->class) : 0;
        if (r == 0 && own->pin)
            r = find_pool(model, own->pin, &rule->pin);
        classes[node] =
            rule->class != NO_CLASS ? rule->class : classes[tenants->tree->nodes[node].parent];
        if (r == 0)
            r = add_data(model, node,
                         placement_mark(model->classes[classes[node]].size, model->problem.af));
        if (r < 0) {
            AUTO_FREE char *path = tree_path(tenants->tree, node);
            return fail_context(r, "tenant %s", path);
        }
    }
    return 0;
}

/* What takes up room in a pool and will never leave it goes in the name of one of its tenants. */
static void add_stuck_data(struct model *model)
{
    AUTO_FREE uint32_t *residents = must_alloc(model->problem.pool_count, sizeof *residents);
    for (size_t i = 0; i < model->problem.piece_count; i++)
        if (model->pieces[i].pool != NO_POOL)
            residents[model->pieces[i].pool] = model->pieces[i].tenant;
    for (uint32_t i = 0; i < model->problem.pool_count; i++) {
        const struct pool_usage *pool =
            map_get(&model->request.usage->pools, model->pool_names.items[i]);
        if (!pool)
            continue;
        uint64_t bytes = pool->foreign_bytes;
        MAP_FOREACH (entry, &pool->holdings)
            bytes += ((const struct holding *)entry->value)->stuck_bytes;
        /* A pool that only late writes keep alive is no place to drain their tenant back into. */
        model->pools[i].closed |= bytes > 0 && residents[i] == TREE_ROOT;
        if (bytes > 0)
            add_piece(model, (struct piece){bytes, 0, residents[i], i, .fixed = true},
                      (struct piece_source){PIECE_STUCK, (uint32_t)model->problem.piece_count});
    }
}

/* A name whose record is not ready is taken up again: pool_create() finishes what was begun. */
static bool is_free_name(const struct model *model, const char *name, const char *class)
{
    const struct pool *pool = map_get(&model->request.tenants->pools, name);
    if (pool)
        return !pool->ready && pool->removers == 0 && text_equal(pool->class_name, class);
    return rados_pool_lookup(model->request.cluster->rados, name) < 0;
}

static void name_new_pools(struct model *model)
{
    AUTO_FREE size_t *serials = must_alloc(model->problem.class_count, sizeof *serials);
    while (model->pool_names.count < model->plan->pool_count) {
        uint32_t class = model->plan->pools[model->pool_names.count].class;
        AUTO_FREE char *name = must_format("%s-%s-%zu", model->request.cluster->catalog_pool,
                                           model->classes[class].name, ++serials[class]);
        if (is_free_name(model, name, model->classes[class].name))
            strings_add(&model->pool_names, name);
    }
}

static int read_settings(struct model *model)
{
    const struct config_section *settings = config_main(model->request.config);
    const char *algorithm = model->request.algorithm;
    model->problem.af = config_number(settings, AF_SETTING);
    model->problem.rf = config_number(settings, RF_SETTING);
    int r = model_check_settings(model->request.config);
    if (r < 0)
        return r;
    return placement_parse_algorithm(
        algorithm ? algorithm : config_text(settings, "tenantry placement algorithm"),
        &model->problem.algorithm);
}

int model_solve(const struct model_request *request, struct model **result)
{
    AUTO(model) *model = NEW(struct model);
    model->request = *request;
    uint32_t default_class; /* comes first, which makes it the root's */
    rados_wait_for_latest_osdmap(request->cluster->rados);
    int r = read_settings(model);
    if (r == 0)
        r = number_class(model, POOL_CLASS_DEFAULT, &default_class);
    if (r == 0)
        r = number_pools(model);
    if (r == 0)
        r = add_tenants(model);
    if (r < 0)
        return r;
    add_stuck_data(model);

    struct placement_problem *problem = &model->problem;
    problem->tree = request->tenants->tree;
    problem->rules = model->rules;
    problem->pieces = model->pieces;
    problem->pools = model->pools;
    problem->classes = model->class_sizes;
    problem->only_new = request->newcomers != NULL;
    r = placement_plan(problem, &model->plan);
    if (r == -ENOSPC)
        return fail(r, "%s. Raise the class's \"size\", lower its \"pg num\", or add OSDs",
                    failure());
    if (r < 0)
        return r;
    name_new_pools(model);
    *result = TAKE(model);
    return 0;
}

const struct pool_class *model_class(const struct model *model, uint32_t pool)
{
    return &model->classes[model->plan->pools[pool].class];
}

void model_free(struct model *model)
{
    if (!model)
        return;
    placement_free(model->plan);
    strings_free(&model->pool_names);
    map_free(&model->pool_numbers, NULL);
    free(model->classes);
    free(model->sources);
    free(model->class_sizes);
    free(model->pools);
    free(model->rules);
    free(model->pieces);
    free(model);
}
