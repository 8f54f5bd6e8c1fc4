/* Groups the pieces that change pool, and says which images and hashes each group stands for. */
#include "plugins/rados-placement/plan/moves.h"

#include "core/placement/ranking.h"
#include "plugins/rados-placement/plan/cut.h"

static const char *const reason_names[] = {
    [REASON_NONE] = "none",   [REASON_NEW] = "new",         [REASON_SHED] = "full",
    [REASON_DRAIN] = "drain", [REASON_REPACK] = "repack",   [REASON_CLASS] = "class",
    [REASON_PIN] = "pin",     [REASON_APART] = "own-pools",
};

/* What one tenant has in one pool, while its moves are being written. */
struct departure {
    uint32_t first; /* its first piece in the problem */
    bool something_stays;
    uint64_t objects_left; /* bytes of plain objects that no move has taken yet */
    int64_t hashes_end;    /* the hashes from here on are taken */
};

static json_t *describe_move(const struct model *model, const struct piece *piece, uint64_t size)
{
    const struct tenants *tenants = model->request.tenants;
    AUTO_FREE char *path = tree_path(tenants->tree, piece->tenant);
    return json_pack("{s:s, s:s, s:s, s:s, s:s, s:I, s:s}", "tenant", path, "id",
                     tenants->nodes[piece->tenant].layout.namespace, "from",
                     model->pool_names.items[model->pieces[piece->origin].pool], "to",
                     model->pool_names.items[piece->pool], "class",
                     model_class(model, piece->pool)->name, "size", (json_int_t)size, "reason",
                     reason_names[piece->reason]);
}

/* Takes hashes from the top down. Returns NULL if earlier moves have left none. */
static json_t *take_hashes(const struct model *model, struct departure *departure, uint64_t bytes)
{
    if (departure->hashes_end == 0)
        return NULL;
    const struct piece *objects = &model->pieces[departure->first];
    const struct hash_space space = {&model->request.tenants->nodes[objects->tenant].layout,
                                     model->pool_names.items[objects->pool],
                                     model->sources[departure->first].holding, objects->size};
    struct hash_range range = {0, (uint32_t)(departure->hashes_end - 1)};
    departure->objects_left -= bytes;
    /* Counted from the very top, so that the rounding of one cut does not add to the next. */
    if (departure->objects_left > 0)
        range.first = cut_range(&space, UINT32_MAX, objects->size - departure->objects_left).first;
    if (range.first > range.last)
        return NULL;
    departure->hashes_end = range.first;
    return json_pack("[I, I]", (json_int_t)range.first, (json_int_t)range.last);
}

/* `group` is pieces with the same origin and target. NULL if there turns out to be nothing in it.
 */
static json_t *write_move(const struct model *model, struct departure *departure,
                          const struct ranked *group, size_t count, bool takes_the_rest)
{
    json_auto_t *images = json_array();
    uint64_t size = 0;
    uint64_t object_bytes = 0;
    for (size_t i = 0; i < count; i++) {
        const struct piece *piece = &model->plan->pieces[group[i].index];
        const struct piece_source *source = &model->sources[piece->origin];
        size += piece->size;
        if (source->kind == PIECE_IMAGE)
            json_array_append_new(images, json_from_text(source->image));
        else
            object_bytes += piece->size;
    }
    json_auto_t *move = describe_move(model, &model->plan->pieces[group[0].index], size);
    if (takes_the_rest)
        return TAKE(move);

    json_t *hashes = object_bytes > 0 ? take_hashes(model, departure, object_bytes) : NULL;
    if (!hashes && json_array_size(images) == 0)
        return NULL;
    json_object_set(move, "images", images);
    if (hashes)
        json_object_set_new(move, "hashes", hashes);
    return TAKE(move);
}

json_t *plan_moves(const struct model *model)
{
    const struct placement *plan = model->plan;
    AUTO_FREE bool *stays = must_alloc(model->problem.piece_count, sizeof *stays);
    AUTO_FREE struct ranked *leaving = must_alloc(plan->piece_count, sizeof *leaving);
    size_t count = 0;
    for (uint32_t i = 0; i < plan->piece_count; i++) {
        const struct piece *piece = &plan->pieces[i];
        uint64_t first = model->sources[piece->origin].first;
        if (piece->pool == model->pieces[piece->origin].pool)
            stays[first] = true;
        else
            leaving[count++] = (struct ranked){first << 32 | piece->pool, i};
    }
    ranking_sort(leaving, count);

    json_t *moves = json_array();
    struct departure departure = {.first = UINT32_MAX};
    for (size_t start = 0, end = 0; start < count; start = end) {
        while (end < count && leaving[end].key == leaving[start].key)
            end++;
        uint32_t first = (uint32_t)(leaving[start].key >> 32);
        if (first != departure.first)
            departure = (struct departure){first, stays[first], model->pieces[first].size,
                                           (int64_t)UINT32_MAX + 1};
        bool is_last = end == count || leaving[end].key >> 32 != first;
        json_t *move = write_move(model, &departure, leaving + start, end - start,
                                  is_last && !departure.something_stays);
        if (move)
            json_array_append_new(moves, move);
    }
    return moves;
}
