/* `tenantry move`: one move at an operator's word, and the moves that are unfinished. */
#include <math.h>
#include <string.h>

#include "core/base/units.h"
#include "plugins/common/clock.h"
#include "plugins/common/daemon.h"
#include "plugins/common/output.h"
#include "plugins/rados-placement/move/mover.h"
#include "plugins/rados-placement/pools/pools.h"

static int list_unfinished(struct invocation *call, struct cluster *cluster)
{
    json_auto_t *moves = NULL;
    int rc = moves_list_probed(cluster, &moves);
    if (rc < 0)
        return rc;
    if (call->json) {
        print_json(json_incref(moves));
        return 0;
    }
    if (json_array_size(moves) == 0) {
        print_line("No move is unfinished.");
        return 0;
    }

    AUTO_TABLE struct table table = table_start("TENANT|TO|STATE|>AGE|MOVER");
    size_t i;
    json_t *move;
    json_array_foreach (moves, i, move) {
        const char *mover = json_text_at(move, "mover");
        table_cell(&table, "%s", json_text_at(move, "tenant"));
        table_cell(&table, "%s", json_text_at(move, "to"));
        table_cell(&table, "%s", json_text_at(move, "state"));
        table_cell(&table, "%s",
                   format_duration(clock_wall() - json_number_at(move, "started")).text);
        table_cell(&table, "%s", mover ? mover : "-");
    }
    table_print(&table);
    return 0;
}

/* "25-75" is the middle half of the hash space. Ranges that share an end do not overlap. */
static int parse_range(const char *text, struct hash_range *range)
{
    AUTO_STRINGS struct strings ends = {0};
    double first = 0, last = 0, space = (double)UINT32_MAX + 1;

    strings_split(&ends, text, "-%");
    if (ends.count == 2 && *text != '-' && parse_number(ends.items[0], &first) == 0 &&
        parse_number(ends.items[1], &last) == 0 && last <= 100) {
        first = floor(first / 100 * space);
        last = floor(last / 100 * space);
        if (first < last) {
            *range = (struct hash_range){(uint32_t)first, (uint32_t)(last - 1)};
            return 0;
        }
    }
    return misuse("--objects: \"%s\" is not a range of percentages, such as 0-25", text);
}

/* What the tenant's record says against a move that an operator asks for. */
static int check_policy(const struct tenants *tenants, uint32_t node,
                        const struct move_request *request)
{
    const struct layout *layout = &tenants->nodes[node].layout;
    const struct pool *target = map_get(&tenants->pools, request->to);
    struct tenant_policy policy = tenants_inherited(tenants, node);

    if (!layout->home)
        return fail(-ENOENT, "tenant %s has no pool, so there is nothing to move", request->path);
    if (request->from && !strings_contain(&layout->pools, request->from))
        return fail(-ENOENT, "tenant %s has nothing in the pool %s", request->path, request->from);
    if (policy.pin && !text_equal(policy.pin, request->to))
        return fail(-EPERM, "tenant %s is pinned to %s; change that with `tenantry tenant set`",
                    request->path, policy.pin);
    if (target && policy.class_name && !text_equal(policy.class_name, target->class_name))
        return fail(-EPERM,
                    "tenant %s is bound to class %s, and %s is of class %s; change that with "
                    "`tenantry tenant set`",
                    request->path, policy.class_name, request->to, target->class_name);
    return 0;
}

/* Creates or adopts the target, if it is not one of ours yet, in the tenant's class. */
static int provide_target(const struct config *config, struct cluster *cluster,
                          const struct move_request *request)
{
    AUTO(tenants) *tenants = NULL;
    uint32_t node = TREE_ROOT;
    int rc = tenants_load(cluster, &tenants);
    if (rc == 0)
        rc = tenants_find(tenants, request->path, &node);
    if (rc == 0)
        rc = check_policy(tenants, node, request);
    if (rc != 0)
        return rc;

    const struct pool *target = map_get(&tenants->pools, request->to);
    const struct pool *home = map_get(&tenants->pools, tenants->nodes[node].layout.home);
    if (target && target->ready)
        return 0;
    const char *class_name =
        target ? target->class_name : tenants_inherited(tenants, node).class_name;

    struct pool_class class;
    rc = pool_class_find(config, class_name || !home ? class_name : home->class_name, &class);
    if (rc < 0)
        return rc;
    if (!target && rados_pool_lookup(cluster->rados, request->to) >= 0)
        return pool_adopt(cluster, &class, request->to);
    return pool_create(cluster, &class, request->to);
}

static int check_usage(const struct invocation *call)
{
    bool resume = flag_text(call, "resume"), cancel = flag_text(call, "cancel");
    bool selects =
        flag_text(call, "from") || flag_text(call, "objects") || flag_text(call, "images");
    size_t operands = call->operands.count;

    if (resume && cancel)
        return misuse("--resume and --cancel exclude each other");
    if ((resume || cancel) && (operands != 1 || selects))
        return misuse("--resume and --cancel take a PATH, and nothing else but --rate");
    if (!resume && !cancel && operands != 2 && (operands > 0 || selects || flag_text(call, "rate")))
        return misuse("say which tenant to move, and to which pool");
    if (operands == 2 && text_equal(flag_text(call, "from"), call->operands.items[1]))
        return misuse("--from names the pool that it is to move to");
    if (operands == 2 && pool_check_name(call->operands.items[1]) < 0)
        return COMMAND_MISUSED;
    return 0;
}

static int carry_out(struct invocation *call, struct mover *mover,
                     const struct move_request *request, const struct move_options *options,
                     struct move_report *report)
{
    if (flag_text(call, "resume"))
        return mover_resume(mover, request->path, options, report);
    if (flag_text(call, "cancel"))
        return mover_cancel(mover, request->path, options, report);
    int rc = provide_target(call->config, mover_cluster(mover), request);
    return rc < 0 ? rc : mover_run(mover, request, options, report);
}

static int show(const struct invocation *call, const struct move_report *report)
{
    if (call->json)
        print_json(move_report_to_json(report));
    else
        move_report_print(report);
    return report->leftover_total > 0 && !flag_text(call, "cancel") ? COMMAND_FAILED : 0;
}

static int run(struct invocation *call)
{
    struct progress progress = {0};
    struct move_options options = {.progress = move_show_progress, .context = &progress};
    AUTO_STRINGS struct strings images = {0};
    AUTO_FREE char *path = NULL;
    struct hash_range range;
    const char *objects = flag_text(call, "objects"), *names = flag_text(call, "images");

    int rc = check_usage(call);
    if (rc == 0)
        rc = flag_size(call, "rate", &options.rate);
    if (rc == 0 && objects)
        rc = parse_range(objects, &range);
    if (rc == 0 && call->operands.count > 0 && tree_clean_path(call->operands.items[0], &path) < 0)
        rc = COMMAND_MISUSED;
    strings_split(&images, names ? names : "", ",");
    if (rc == 0 && names && images.count == 0)
        rc = misuse("--images needs at least one name");

    AUTO(mover) *mover = NULL;
    if (rc == 0)
        rc = mover_open(call->config, &mover);
    if (rc != 0)
        return rc;
    if (!path)
        return list_unfinished(call, mover_cluster(mover));

    AUTO_MOVE_REPORT struct move_report report = {0};
    const struct move_request request = {
        .path = path,
        .to = call->operands.count == 2 ? call->operands.items[1] : NULL,
        .from = flag_text(call, "from"),
        .ranges = &range,
        .range_count = objects ? 1 : 0,
        .images = &images,
    };
    daemon_catch_signals();
    rc = carry_out(call, mover, &request, &options, &report);
    progress_end(&progress);
    return rc < 0 ? rc : show(call, &report);
}

const struct command move_command = {
    .name = "move",
    .operands = "[PATH] [POOL]",
    .summary = "Move a tenant to another pool while it is in use",
    .details =
        "POOL is created in the tenant's class if it does not exist. Only this tenant moves, "
        "not those below it. What cannot be moved safely stays where it is and is listed "
        "with the reason, and the exit code is then 1.\n\n"
        "After Ctrl-C or a crash, the same command resumes the move. With no operands, lists "
        "the moves that are unfinished.",
    .example = "tenantry move gold/eu/acme fast-2 --rate 200M",
    .flags =
        (const struct flag[]){
            {"rate", "SIZE", "Copy at most this much each second"},
            {"from", "POOL", "Move only what lies in this pool"},
            {"objects", "RANGE",
             "Move only the objects in this range of name hashes, such as 0-25"},
            {"images", "NAME,...", "Move only these images"},
            {"resume", NULL, "Go on with the unfinished move of PATH"},
            {"cancel", NULL, "Cancel the move of PATH, undoing it if it has not switched yet"},
            {0},
        },
    .run = run,
};
