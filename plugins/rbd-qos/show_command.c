/* `qos show` and `qos top`: what the daemon sees and does, once or over and over. */
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "core/base/units.h"
#include "plugins/common/daemon.h"
#include "plugins/common/output.h"
#include "plugins/rbd-qos/commands.h"
#include "plugins/rbd-qos/image_name.h"

static const char *text_or(const json_t *object, const char *key, const char *otherwise)
{
    const char *text = json_text_at(object, key);

    return text ? text : otherwise;
}

static void add_row(struct table *table, const json_t *image)
{
    AUTO_FREE char *name = image_name_in(image);
    double limit = json_number_at(image, "limit_iops");
    double weight = json_number_at(json_object_get(image, "terms"), "weight");

    if (limit == 0)
        limit = json_number_at(image, "ceiling_iops");
    table_cell(table, "%s", name);
    table_cell(table, "%s", text_or(image, "tenant", "-"));
    table_cell(table, "%g", weight > 0 ? weight : 1);
    table_cell(table, "%.0f", json_number_at(image, "iops"));
    table_cell(table, "%s/s", format_size(json_count_at(image, "bytes_per_second")).text);
    table_cell(table, "%.1f ms", json_number_at(image, "latency_us") / 1000);
    table_cell(table, "%.0f", json_number_at(image, "rate"));
    table_cell(table, "%.0f", json_number_at(image, "share"));
    if (limit > 0)
        table_cell(table, "%.0f", limit);
    else
        table_cell(table, "-");
    table_cell(table, "%s",
               text_or(image, "trouble", text_or(image, "reason", text_or(image, "state", ""))));
}

static void print_group(const json_t *group)
{
    AUTO_BUFFER struct buffer pools = {0};
    size_t index;
    json_t *pool;

    json_array_foreach (json_object_get(group, "pools"), index, pool)
        if (json_is_string(pool))
            buffer_printf(&pools, "%s%s", index ? ", " : "", json_string_value(pool));
    print_line("group %.0f (%s): rate %.0f, %s", json_number_at(group, "group"),
               buffer_text(&pools), json_number_at(group, "rate"),
               json_is_true(json_object_get(group, "contended")) ? "contended" : "not contended");
}

/* In no more than `lines`, as far as leaving out images can achieve that. */
static void print_status(const json_t *status, size_t lines)
{
    const json_t *daemon = json_object_get(status, "daemon");
    const json_t *groups = json_object_get(status, "groups");
    const json_t *images = json_object_get(status, "images");
    AUTO_TABLE struct table table =
        table_start("IMAGE|TENANT|>WEIGHT|>IOPS|>BYTES|>LATENCY|>RATE|>SHARE|>LIMIT|WHY");
    size_t others = json_array_size(groups) + 6;
    size_t shown = 0, index;
    json_t *item;

    print_line("tenantry-qos on %s: %s, %s mode, counters every %s", text_or(daemon, "host", "?"),
               text_or(daemon, "role", "?"), text_or(daemon, "mode", "?"),
               format_duration(json_number_at(daemon, "period")).text);
    if (json_text_at(daemon, "warning"))
        print_line("warning: %s", json_text_at(daemon, "warning"));
    json_array_foreach (groups, index, item)
        print_group(item);
    for (; shown < json_array_size(images) && (shown == 0 || shown + others < lines); shown++)
        add_row(&table, json_array_get(images, shown));
    if (shown == 0) {
        print_line("No image has been active lately.");
        return;
    }
    putchar('\n');
    table_print(&table);
    if (shown < json_count_at(status, "image_count"))
        print_line("and %zu more", (size_t)json_count_at(status, "image_count") - shown);
}

/* An image's terms can be shown with no daemon, or when the daemon has not seen it. */
static int show_image(const struct invocation *call, struct cluster *cluster,
                      const struct image_spec *image)
{
    json_auto_t *status = NULL;
    struct qos_terms terms;
    int rc = image_qos_get(cluster, image, &terms);

    if (rc == 0)
        rc = qos_status_fetch(cluster, image, &status);
    if (rc < 0 && rc != -ESRCH)
        return rc;
    if (!status)
        status = json_pack("{s:i, s:n, s:[], s:[]}", "version", 1, "daemon", "groups", "images");
    json_object_set_new(
        status, "image_count",
        json_integer((json_int_t)json_array_size(json_object_get(status, "images"))));
    json_object_set_new(status, "terms", qos_terms_to_json(&terms));
    if (call->json) {
        print_json(TAKE(status));
        return 0;
    }

    AUTO_FREE char *words = terms_describe(&terms);

    print_line("%s: %s", call->operands.items[0], words);
    if (rc == -ESRCH)
        print_line("tenantry-qos is not running.");
    else if (json_count_at(status, "image_count") == 0)
        print_line("It has not been active lately.");
    else
        print_status(status, SIZE_MAX);
    return 0;
}

static int run_show(struct invocation *call)
{
    AUTO_FREE char *name = call->operands.count ? must_copy(call->operands.items[0]) : NULL;
    AUTO(cluster) *cluster = NULL;
    json_auto_t *status = NULL;
    struct image_spec image;
    int rc = name ? image_name_parse(name, &image) : 0;

    if (rc == 0)
        rc = cluster_connect(call->config, true, &cluster);
    if (rc != 0)
        return rc;
    if (name)
        return show_image(call, cluster, &image);
    rc = qos_status_fetch(cluster, NULL, &status);
    if (rc == 0 && call->json)
        print_json(TAKE(status));
    else if (rc == 0)
        print_status(status, SIZE_MAX);
    return rc;
}

/* `status` is NULL while no daemon answers. */
static void print_frame(const json_t *status, bool as_json)
{
    struct winsize window = {0};
    bool on_screen = !as_json && ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) == 0;

    if (on_screen)
        fputs("\033[H\033[J", stdout);
    if (as_json) {
        AUTO_FREE char *line = status ? json_to_text(status) : must_copy("null");

        puts(line);
    } else if (status) {
        print_status(status, window.ws_row > 0 ? window.ws_row : SIZE_MAX);
    } else {
        print_line("%s", failure());
    }
    if (!on_screen && !as_json)
        putchar('\n');
}

static int run_top(struct invocation *call)
{
    AUTO(cluster) *cluster = NULL;
    double interval = 1;
    uint64_t count = UINT64_MAX;
    int rc = flag_duration(call, "interval", &interval);

    if (rc == 0)
        rc = flag_count(call, "count", &count);
    if (rc == 0 && (interval < 0.1 || count == 0))
        rc = misuse("--interval must be at least 100ms, and --count at least 1");
    if (rc == 0)
        rc = cluster_connect(call->config, true, &cluster);
    if (rc != 0)
        return rc;
    daemon_catch_signals();
    for (uint64_t frame = 0; frame < count && (frame == 0 || daemon_sleep(interval)); frame++) {
        json_auto_t *status = NULL;

        /* Once it has begun, it waits out a restart of the daemon. */
        rc = qos_status_fetch(cluster, NULL, &status);
        if (rc < 0 && (frame == 0 || rc != -ESRCH))
            return rc;
        print_frame(status, call->json);
        if (fflush(stdout) != 0)
            break;
    }
    return 0;
}

const struct command qos_show_command = {
    .name = "qos show",
    .operands = "[POOL/[NAMESPACE/]IMAGE]",
    .summary = "Show each active image's rate, share and limit, and why it is throttled",
    .details =
        "RATE and SHARE are in standard operations a second, where a large request counts as\n"
        "several. LIMIT is the IOPS limit in force. With an image, its terms are shown too.",
    .example = "tenantry qos show",
    .run = run_show,
};

const struct command qos_top_command = {
    .name = "qos top",
    .summary = "Keep showing the busiest images, until Ctrl-C",
    .details =
        "The columns are those of \"qos show\". With --format json, each update is one line.",
    .example = "tenantry qos top --interval 2s",
    .flags =
        (const struct flag[]){
            {"interval", "TIME", "Between updates (1s)"},
            {"count", "N", "Stop after so many updates"},
            {0},
        },
    .run = run_top,
};
