/* Puts the catalog and leases on a command line, so that tests can race and kill their users. */
#include "plugins/common/ceph/catalog.h"
#include "plugins/common/ceph/lease.h"
#include "plugins/common/command.h"
#include "plugins/common/daemon.h"
#include "plugins/common/log.h"

enum {
    INCREMENTS = 10,
    FILLER_RECORDS = 2500, /* more than two pages */
};

/* Sets "count" and every filler record to one more, so that a torn read would show. */
static int increment(struct catalog *catalog)
{
    json_auto_t *records = NULL;
    uint64_t revision;
    int rc = catalog_load(catalog, "", &records, &revision);
    if (rc < 0)
        return rc;

    uint64_t count = json_count_at(records, "count");
    json_auto_t *changes = json_pack("{s:I}", "count", (json_int_t)count + 1);
    for (int i = 0; i < FILLER_RECORDS; i++) {
        AUTO_FREE char *key = must_format("filler %d", i);
        if (json_count_at(records, key) != count)
            return fail(-EIO, "read %s from another revision", key);
        json_object_set(changes, key, json_object_get(changes, "count"));
    }
    return catalog_commit(catalog, changes, revision);
}

static void on_change(void *context)
{
    (void)context;
    log_info("changed");
}

static int hold(struct cluster *cluster, const char *name)
{
    AUTO(lease) *lease = NULL;
    int rc = lease_open(cluster, name, 6, &lease);
    while (rc == 0 && !daemon_stopping()) {
        bool leading = lease_acquire(lease) == 0;
        log_info("%s", leading ? "leading" : failure());
        if (leading) {
            while (lease_held(lease) && daemon_sleep(0.02))
                continue;
            log_info("no longer leading");
        }
        daemon_sleep(0.1);
    }
    return rc;
}

static int run(struct invocation *call)
{
    const char *action = call->operands.items[0], *name = call->operands.items[1];
    AUTO(cluster) *cluster = NULL;
    AUTO(catalog) *catalog = NULL;
    daemon_catch_signals();
    int rc = cluster_connect(call->config, true, &cluster);
    if (rc == 0)
        rc = catalog_open(cluster, NULL, name, &catalog);
    if (rc < 0)
        return rc;

    if (text_equal(action, "hold"))
        return hold(cluster, name);
    if (text_equal(action, "watch")) {
        rc = catalog_watch(catalog, on_change, NULL);
        daemon_ready();
        while (rc == 0 && daemon_sleep(1))
            continue;
    } else if (text_equal(action, "count")) {
        for (int done = 0; done < INCREMENTS && (rc == 0 || rc == -ECANCELED); done += rc == 0)
            rc = increment(catalog);
    } else {
        json_t *record = NULL;
        rc = catalog_get(catalog, "count", &record, NULL);
        print_json(record ? record : json_null());
    }
    return rc;
}

int main(int argc, char **argv)
{
    static const struct command command = {
        .name = "",
        .operands = "hold|watch|count|get NAME",
        .summary = "Uses one book or lease",
        .example = "catalog-client count book",
        .run = run,
    };
    static const struct command *const commands[] = {&command, NULL};
    return program_main(&(struct program){"catalog-client", command.summary, commands}, argc, argv);
}
