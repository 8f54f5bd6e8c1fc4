/* A proposal for people: a bar for each pool before and after, and the moves with their reasons. */
#include <stdio.h>

#include "core/base/units.h"
#include "plugins/rados-placement/plan/proposal.h"

enum {
    BAR_WIDTH = 20
};

static const struct {
    const char *name;
    const char *words;
} reasons[] = {
    {"full", "its pool is above RF"},     {"drain", "its pool is nearly empty"},
    {"repack", "everything is repacked"}, {"class", "its pool is of another class"},
    {"pin", "it is pinned there"},        {"own-pools", "a subtree has pools of its own"},
};

static void draw_fill(struct table *table, const json_t *pool, const char *when, double rf)
{
    double fill = json_number_at(pool, when) / json_number_at(pool, "size");
    char bar[BAR_WIDTH + 1] = {0};
    for (int i = 0; i < BAR_WIDTH; i++) {
        double middle = (i + 0.5) / BAR_WIDTH;
        double start = (double)i / BAR_WIDTH;
        bool beyond = fill > rf && start < fill && (i + 1.0) / BAR_WIDTH > rf;
        bar[i] = (char)(beyond ? '!' : middle <= fill ? '#' : '.');
    }
    table_cell(table, "[%s] %3.0f%%", bar, 100 * fill);
}

static void draw_pools(const json_t *proposal)
{
    AUTO_TABLE struct table table = table_start("POOL|>SIZE|BEFORE|AFTER| ");
    size_t i;
    json_t *pool;
    json_array_foreach (json_object_get(proposal, "pools"), i, pool) {
        const char *state = json_text_at(pool, "state");
        table_cell(&table, "%s", json_text_at(pool, "pool"));
        table_cell(&table, "%s", format_size(json_count_at(pool, "size")).text);
        draw_fill(&table, pool, "before", json_number_at(proposal, "rf"));
        draw_fill(&table, pool, "after", json_number_at(proposal, "rf"));
        table_cell(&table, "%s", text_equal(state, "in-use") ? "" : state);
    }
    table_print(&table);
}

static const char *explain(const char *reason)
{
    for (size_t i = 0; i < COUNT_OF(reasons); i++)
        if (text_equal(reasons[i].name, reason))
            return reasons[i].words;
    return reason;
}

static char *name_what_moves(const json_t *move)
{
    size_t images = json_array_size(json_object_get(move, "images"));
    bool objects = json_object_get(move, "hashes") != NULL;
    struct buffer text = {0};
    buffer_add_text(&text, json_text_at(move, "tenant"));
    if (images > 0)
        buffer_printf(&text, " (%zu image%s%s)", images, plural(images),
                      objects ? ", some objects" : "");
    else if (objects)
        buffer_add_text(&text, " (some objects)");
    return buffer_take(&text);
}

static void list_moves(const json_t *moves)
{
    AUTO_TABLE struct table table = table_start("TENANT|>SIZE|FROM|TO|BECAUSE");
    size_t i;
    json_t *move;
    json_array_foreach (moves, i, move) {
        AUTO_FREE char *what = name_what_moves(move);
        table_cell(&table, "%s", what);
        table_cell(&table, "%s", format_size(json_count_at(move, "size")).text);
        table_cell(&table, "%s", json_text_at(move, "from"));
        table_cell(&table, "%s", json_text_at(move, "to"));
        table_cell(&table, "%s", explain(json_text_at(move, "reason")));
    }
    putchar('\n');
    table_print(&table);
}

void proposal_print(const json_t *proposal)
{
    if (json_array_size(json_object_get(proposal, "pools")) > 0)
        draw_pools(proposal);
    if (json_array_size(json_object_get(proposal, "moves")) > 0)
        list_moves(json_object_get(proposal, "moves"));
    size_t i;
    json_t *warning;
    json_array_foreach (json_object_get(proposal, "warnings"), i, warning) {
        if (i == 0)
            putchar('\n');
        print_line("Warning: %s.", json_string_value(warning));
    }
}

static void add_pool_count(struct buffer *text, const json_t *proposal, const char *state,
                           const char *verb)
{
    size_t count = 0;
    size_t i;
    json_t *pool;
    json_array_foreach (json_object_get(proposal, "pools"), i, pool)
        count += text_equal(json_text_at(pool, "state"), state);
    if (count > 0)
        buffer_printf(text, "%s%zu pool%s to %s", text->length ? "; " : "", count, plural(count),
                      verb);
}

char *proposal_summary(const json_t *proposal)
{
    size_t moves = json_array_size(json_object_get(proposal, "moves"));
    struct buffer text = {0};
    if (moves > 0)
        buffer_printf(&text, "%zu move%s, %s in all", moves, plural(moves),
                      format_size(json_count_at(proposal, "moved")).text);
    add_pool_count(&text, proposal, "new", "create");
    add_pool_count(&text, proposal, "unneeded", "remove");
    return text.data;
}
