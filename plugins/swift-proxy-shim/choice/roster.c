/*
 * The most specific word wins: a profile that lists the account, then the account's tenant, then
 * the longest listed start of its name, and then the default. The file has inheritance worked out
 * already, so the shim needs neither Ceph nor the tree.
 */
#include "plugins/swift-proxy-shim/choice/roster.h"

#include <stdarg.h>
#include <string.h>
#include <sys/stat.h>

#include "core/tree.h"
#include "plugins/common/files.h"
#include "plugins/common/json.h"
#include "plugins/common/log.h"

#define DEFAULT      "tenantry swift sla default"
#define TENANTS_FILE "tenantry swift tenants file"

#define FILE_LIMIT    ((size_t)64 << 20)
#define PROFILE_LIMIT 256
#define WARNING_LIMIT 10

struct sla_profile *roster_named(const struct roster *roster, const char *name)
{
    for (size_t i = NO_PROFILE + 1; i < roster->names.count; i++)
        if (text_equal(roster->names.items[i], name))
            return &roster->profiles[i];
    return NULL;
}

size_t roster_find(const struct roster *roster, const char *account)
{
    if (!account || roster->names.count == 1)
        return NO_PROFILE;
    const struct sla_profile *profile = map_get(&roster->listed, account);
    size_t longest = 0;

    if (!profile)
        profile = map_get(&roster->inherited, account);
    if (profile)
        return (size_t)(profile - roster->profiles);
    profile = roster->fallback;
    for (size_t i = 0; i < roster->stems.count; i++) {
        const char *stem = roster->stems.items[i];
        size_t length = strlen(stem);

        if (length > longest && strncmp(account, stem, length - 1) == 0) {
            longest = length;
            profile = map_get(&roster->listed, stem);
        }
    }
    return (size_t)(profile - roster->profiles);
}

PRINTF(2, 3) static void warn(struct roster *roster, const char *format, ...)
{
    va_list args;

    if (roster->warnings.count == WARNING_LIMIT)
        return;
    va_start(args, format);
    AUTO_FREE char *text = must_vformat(format, args);

    va_end(args);
    if (strings_contain(&roster->warnings, text))
        return;
    strings_add(&roster->warnings, text);
    log_warning("%s: %s", roster->file, text);
}

static int parse_tenants(const char *file, json_t **record)
{
    AUTO_BUFFER struct buffer text = {0};
    json_t *tenant;
    size_t i;
    int error = file_read_text(file, FILE_LIMIT, &text);

    if (!error)
        error =
            json_parse_record(buffer_text(&text), text.length, TENANTS_FILE_VERSION, file, record);
    if (error)
        return error;
    const json_t *tenants = json_object_get(*record, "tenants");

    if (!text_equal(json_text_at(*record, "kind"), TENANTS_FILE_KIND) || !json_is_array(tenants))
        return fail(-EBADMSG, "%s is not what `tenantry tenant export` writes", file);
    json_array_foreach (tenants, i, tenant) {
        const json_t *sla = json_object_get(tenant, "sla");

        if (!json_text_at(tenant, "path") || !(json_is_string(sla) || json_is_null(sla)))
            return fail(-EBADMSG, "%s: tenant %zu needs a \"path\", and an \"sla\" or null", file,
                        i + 1);
    }
    return 0;
}

/* NULL if the tenant has none that is known here. */
static struct sla_profile *profile_of(struct roster *roster, const json_t *tenant)
{
    const char *name = json_text_at(tenant, "sla");
    struct sla_profile *profile = name ? roster_named(roster, name) : NULL;

    if (name && !profile)
        warn(roster, "tenants have the profile %s, but there is no [tenantry.sla.%s]", name, name);
    return profile;
}

/* Tenants with the same last name give its account a profile only if they agree on it. */
static void match_by_name(struct roster *roster, const json_t *tenant)
{
    const char *path = json_text_at(tenant, "path"), *slash = strrchr(path, '/');
    AUTO_FREE char *account = must_format("%s%s", roster->prefix, slash ? slash + 1 : path);
    struct sla_profile *profile = profile_of(roster, tenant);

    if (!map_has(&roster->inherited, account)) {
        map_put(&roster->inherited, account, profile);
    } else if (map_get(&roster->inherited, account) != profile) {
        map_put(&roster->inherited, account, NULL);
        if (!map_has(&roster->tenancies, account) && !map_has(&roster->listed, account))
            warn(roster,
                 "%s could belong to tenants with different profiles; name one in "
                 "[tenantry.account.%s]",
                 account, account);
    }
}

static int read_tenants(struct roster *roster)
{
    json_auto_t *record = NULL;
    struct map by_path = {0};
    json_t *tenant;
    size_t i;
    int error = parse_tenants(roster->file, &record);

    if (error)
        return error;
    map_free(&roster->inherited, NULL);
    strings_free(&roster->warnings);
    json_array_foreach (json_object_get(record, "tenants"), i, tenant) {
        map_put(&by_path, json_text_at(tenant, "path"), tenant);
        match_by_name(roster, tenant);
    }
    MAP_FOREACH (entry, &roster->tenancies) {
        tenant = map_get(&by_path, entry->value);
        map_put(&roster->inherited, entry->key, tenant ? profile_of(roster, tenant) : NULL);
        if (!tenant)
            warn(roster, "there is no tenant %s, which %s belongs to", (char *)entry->value,
                 entry->key);
    }
    roster->tenant_count = by_path.count;
    map_free(&by_path, NULL);
    return 0;
}

/* Changes whenever the file does; 0 if there is none. */
static uint64_t stamp_of(const char *file)
{
    struct stat status;

    if (stat(file, &status) < 0)
        return 0;
    const uint64_t parts[] = {status.st_ino, (uint64_t)status.st_size,
                              (uint64_t)status.st_ctim.tv_sec, (uint64_t)status.st_ctim.tv_nsec};

    return hash_bytes(parts, sizeof parts, 0);
}

void roster_refresh(struct roster *roster)
{
    uint64_t stamp = roster->file ? stamp_of(roster->file) : 0;

    if (stamp == roster->file_stamp)
        return;
    roster->file_stamp = stamp;
    free(TAKE(roster->file_error));
    if (read_tenants(roster) < 0) {
        roster->file_error = must_copy(failure());
        log_error("keeping the old tenants: %s", failure());
    } else {
        log_info("read %zu tenants from %s", roster->tenant_count, roster->file);
    }
}

static int add_profile(struct roster *roster, const struct config_section *section)
{
    const struct strings *accounts = config_list(section, "accounts");

    if (roster->names.count > PROFILE_LIMIT)
        return fail(-EINVAL, "there are more than %d [tenantry.sla.NAME] sections", PROFILE_LIMIT);
    struct sla_profile *profile = &roster->profiles[roster->names.count];

    strings_add(&roster->names, config_name(section));
    for (size_t i = 0; i < accounts->count; i++) {
        const char *account = accounts->items[i], *star = strchr(account, '*');
        const struct sla_profile *other = map_put(&roster->listed, account, profile);

        if (strchr(account, '/') || (star && star[1]))
            return config_reject(section, "accounts",
                                 "\"%s\" is neither an account nor the start of one with a final *",
                                 account);
        if (other && other != profile)
            return config_reject(section, "accounts", "%s has the profile %s already", account,
                                 roster->names.items[other - roster->profiles]);
        if (star)
            strings_add(&roster->stems, account);
    }
    return sla_profile_read(section, profile);
}

static int add_tenancy(struct roster *roster, const struct config_section *section)
{
    const char *tenant = config_text(section, "tenant");
    char *path;

    if (!tenant)
        return 0;
    if (!roster->file)
        return config_reject(section, "tenant", "this needs `" TENANTS_FILE "`");
    if (tree_clean_path(tenant, &path) < 0)
        return config_reject(section, "tenant", "%s", failure());
    free(map_put(&roster->tenancies, config_name(section), path));
    return 0;
}

static int fill(struct roster *roster, const struct config *config)
{
    const struct config_section *top = config_main(config), *section = NULL;
    const char *fallback = config_text(top, DEFAULT);
    int error = 0;

    while (!error && (section = config_next(config, "sla", section)))
        error = add_profile(roster, section);
    while (!error && (section = config_next(config, "account", section)))
        error = add_tenancy(roster, section);
    if (error)
        return error;
    roster->fallback = fallback ? roster_named(roster, fallback) : &roster->profiles[NO_PROFILE];
    if (!roster->fallback)
        return config_reject(top, DEFAULT, "there is no section [tenantry.sla.%s]", fallback);
    if (!roster->file)
        return 0;
    roster->file_stamp = stamp_of(roster->file);
    return read_tenants(roster) < 0 ? config_reject(top, TENANTS_FILE, "%s", failure()) : 0;
}

int roster_load(const struct config *config, struct roster **roster)
{
    const char *file = config_text(config_main(config), TENANTS_FILE);
    const char *prefix = config_text(config_main(config), "tenantry swift tenant prefix");
    AUTO(roster) *loaded = NEW(struct roster);

    loaded->file = file ? must_copy(file) : NULL;
    loaded->prefix = must_copy(prefix ? prefix : "");
    loaded->profiles = must_alloc(PROFILE_LIMIT + 1, sizeof *loaded->profiles);
    loaded->profiles[NO_PROFILE].policy = snp_neutral_policy;
    strings_add(&loaded->names, "");
    int error = fill(loaded, config);

    if (!error)
        *roster = TAKE(loaded);
    return error;
}

void roster_free(struct roster *roster)
{
    if (!roster)
        return;
    strings_free(&roster->names);
    strings_free(&roster->warnings);
    strings_free(&roster->stems);
    map_free(&roster->listed, NULL);
    map_free(&roster->tenancies, free);
    map_free(&roster->inherited, NULL);
    free(roster->profiles);
    free(roster->file);
    free(roster->file_error);
    free(roster->prefix);
    free(roster);
}
