/* One table of capabilities, from which `tenantry doctor` both checks a key and says how to mend
 * it. */
#include "plugins/common/ceph/capabilities.h"

#include <string.h>

#include "plugins/common/report.h"

#define COMMAND(prefix) "allow command \"" prefix "\""

static const char *const services[] = {"mon", "osd", "mgr"};

static const struct need {
    const char *plugin; /* NULL for each of those that use Ceph */
    const char *service;
    const char *clause;
} needs[] = {
    {NULL, "mon", "allow r"},
    {NULL, "mon", COMMAND("osd pool create")},
    {NULL, "mon", COMMAND("osd pool application enable")},
    {NULL, "osd", "allow rwx"},
    {NULL, "mgr", "allow r"},

    {"placement", "mon", "profile rbd"},
    {"placement", "mon", COMMAND("osd pool set")},
    {"placement", "mon", COMMAND("osd pool delete")},
    {"placement", "mon", COMMAND("osd pool application set")},
    {"placement", "mon", COMMAND("auth get-or-create-key") " with entity prefix client.tenant."},
    {"placement", "mon", COMMAND("auth get-key") " with entity prefix client.tenant."},
    {"placement", "mon", COMMAND("auth caps") " with entity prefix client.tenant."},
    {"placement", "mon", COMMAND("auth rm") " with entity prefix client.tenant."},

    {"qos", "mgr", "profile rbd"},

    {"docker", "mon", "profile rbd"},
};

static void list_clauses(const struct config *config, const char *service, struct strings *clauses)
{
    const struct strings *plugins = config_list(config_main(config), "tenantry plugins");
    for (const struct need *need = needs; need < needs + COUNT_OF(needs); need++)
        if (text_equal(need->service, service) && !strings_contain(clauses, need->clause) &&
            (!need->plugin || strings_contain(plugins, need->plugin)))
            strings_add(clauses, need->clause);

    /* So that `doctor` can check the key. */
    AUTO_FREE char *own =
        must_format(COMMAND("auth get") " with entity=client.%s", config_origin(config)->id);
    if (text_equal(service, "mon"))
        strings_add(clauses, own);
}

char *capabilities_command(const struct config *config, bool create)
{
    const struct config_source *origin = config_origin(config);
    AUTO_FREE char *id = shell_quote(origin->id);
    AUTO_FREE char *cluster = shell_quote(origin->cluster);
    struct buffer command = {0};
    buffer_printf(&command, "ceph auth %s client.%s", create ? "get-or-create" : "caps", id);
    for (size_t i = 0; i < COUNT_OF(services); i++) {
        AUTO_STRINGS struct strings clauses = {0};
        list_clauses(config, services[i], &clauses);
        AUTO_FREE char *joined = strings_join(&clauses, ", ");
        AUTO_FREE char *quoted = shell_quote(joined);
        buffer_printf(&command, " %s %s", services[i], quoted);
    }
    if (create)
        buffer_printf(&command, " -o /etc/ceph/%s.client.%s.keyring", cluster, id);
    return buffer_take(&command);
}

char *capabilities_missing(const struct config *config, const json_t *caps)
{
    for (size_t i = 0; i < COUNT_OF(services); i++) {
        const char *text = json_text_at(caps, services[i]);
        AUTO_STRINGS struct strings pieces = {0};
        AUTO_STRINGS struct strings held = {0};
        AUTO_STRINGS struct strings needed = {0};
        strings_split(&pieces, text ? text : "", ",;");
        for (size_t j = 0; j < pieces.count; j++)
            strings_add(&held, text_trim(pieces.items[j]));
        if (strings_contain(&held, "allow *"))
            continue;
        list_clauses(config, services[i], &needed);
        for (size_t j = 0; j < needed.count; j++)
            if (!strings_contain(&held, needed.items[j]))
                return must_format("%s '%s'", services[i], needed.items[j]);
    }
    return NULL;
}
