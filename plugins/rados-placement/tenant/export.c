/* `tenant export`: each tenant with the profile that it inherits, for hosts that have no Ceph. */
#include <string.h>

#include "plugins/common/ceph/tenants.h"
#include "plugins/common/files.h"
#include "plugins/common/output.h"
#include "plugins/common/sla_profile.h"
#include "plugins/rados-placement/commands.h"

static json_t *describe_all(const struct tenants *tenants)
{
    AUTO_FREE uint32_t *order = tree_order(tenants->tree);
    json_t *list = json_array();

    for (size_t i = 1; i < tenants->tree->count; i++) {
        AUTO_FREE char *path = tree_path(tenants->tree, order[i]);

        json_array_append_new(list,
                              json_pack("{s:o, s:o}", "path", json_from_text(path), "sla",
                                        json_from_text(tenants_inherited(tenants, order[i]).sla)));
    }
    return json_pack("{s:i, s:s, s:I, s:o}", "version", TENANTS_FILE_VERSION, "kind",
                     TENANTS_FILE_KIND, "revision", (json_int_t)tenants->revision, "tenants", list);
}

/* A file that is up to date is left alone, so that a timer may run this and no shim rereads it. */
static int store(const char *file, const json_t *record, bool *changed)
{
    AUTO_FREE char *json = json_to_text(record);
    AUTO_FREE char *text = must_format("%s\n", json);
    AUTO_BUFFER struct buffer old = {0};

    *changed = file_read(file, strlen(text), &old) < 0 || !text_equal(buffer_text(&old), text);
    return *changed ? file_replace(file, text, strlen(text), 0644) : 0;
}

static int run_export(struct invocation *call)
{
    const char *file = flag_text(call, "output");
    AUTO(cluster) *cluster = NULL;
    AUTO(tenants) *tenants = NULL;
    bool changed = false;
    int r = cluster_connect(call->config, true, &cluster);

    if (r == 0)
        r = tenants_load(cluster, &tenants);
    if (r != 0)
        return r;
    json_auto_t *record = describe_all(tenants);
    size_t count = tenants->tree->count - 1;

    if (!file || text_equal(file, "-")) {
        print_json(json_incref(record));
        return 0;
    }
    r = store(file, record, &changed);
    if (r == 0 && call->json)
        print_json(json_pack("{s:o, s:I, s:b}", "file", json_from_text(file), "tenants",
                             (json_int_t)count, "changed", changed));
    else if (r == 0)
        print_line("%s %s %zu tenant%s.", file, changed ? "now has" : "is up to date, with", count,
                   plural(count));
    return r;
}

const struct command tenant_export_command = {
    .name = "tenant export",
    .summary = "Write out each tenant's SLA profile, for the Swift shim",
    .details = "The shim reads the file that `tenantry swift tenants file` names, and reads it "
               "again whenever it changes. Export again after changing tenants.",
    .example = "tenantry tenant export --output /etc/ceph/tenants.json",
    .flags = (const struct flag[]){{"output", "FILE", "Replace this file atomically"}, {0}},
    .run = run_export,
};
