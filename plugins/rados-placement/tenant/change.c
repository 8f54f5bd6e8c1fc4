/* Parses the fields of a tenant. Checking a change is applying it to a tenant that nobody keeps. */
#include "plugins/rados-placement/tenant/change.h"

#include <string.h>
#include <strings.h>

#include "core/base/units.h"
#include "plugins/common/rate.h"
#include "plugins/rados-placement/input/sheet.h"
#include "plugins/rados-placement/pools/pools.h"

static const double weight_max = 1e6;

static bool is_none(const char *text)
{
    return !*text || strcasecmp(text, "none") == 0;
}

static void set_name(char **name, const char *text)
{
    if (!text)
        return;
    free(*name);
    *name = is_none(text) ? NULL : must_copy(text);
}

static int set_weight(double *weight, const char *text)
{
    *weight = 0;
    if (is_none(text))
        return 0;
    int r = sheet_parse_number(text, weight);
    if (r == 0 && (*weight <= 0 || *weight > weight_max))
        return fail(-ERANGE, "\"%s\" is not above 0 and at most a million", text);
    return r;
}

static int set_numbers(const struct tenant_change *change, struct tenant *tenant)
{
    struct tenant_policy *own = &tenant->own;
    const char *text = change->fields[FIELD_SIZE];
    if (text && sheet_parse_size(is_none(text) ? "0" : text, &tenant->size) < 0)
        return fail_context(-EINVAL, "size");
    text = change->fields[FIELD_WEIGHT];
    if (text && set_weight(&own->weight, text) < 0)
        return fail_context(-EINVAL, "weight");
    text = change->fields[FIELD_RESERVE];
    if (text && parse_rate(text, &own->reserve_iops, &own->reserve_bytes) < 0)
        return fail_context(-EINVAL, "reserve");
    text = change->fields[FIELD_LIMIT];
    if (text && parse_rate(text, &own->limit_iops, &own->limit_bytes) < 0)
        return fail_context(-EINVAL, "limit");
    text = change->fields[FIELD_OWN_POOLS];
    if (text && parse_switch(is_none(text) ? "no" : text, &own->own_pools) < 0)
        return fail_context(-EINVAL, "own pools");

    if ((own->limit_iops && own->reserve_iops > own->limit_iops) ||
        (own->limit_bytes && own->reserve_bytes > own->limit_bytes))
        return fail(-EINVAL, "the reserve would be above the limit");
    return 0;
}

static json_t *rate_to_json(uint64_t iops, uint64_t bytes)
{
    if (!iops && !bytes)
        return NULL;
    return json_pack("{s:I, s:I}", "iops", (json_int_t)iops, "bytes", (json_int_t)bytes);
}

json_t *tenant_policy_to_json(const struct tenant_policy *policy)
{
    return json_pack("{s:s*, s:o*, s:o*, s:o*, s:s*, s:s*, s:o*}", "class", policy->class_name,
                     "weight", policy->weight > 0 ? json_real(policy->weight) : NULL, "reserve",
                     rate_to_json(policy->reserve_iops, policy->reserve_bytes), "limit",
                     rate_to_json(policy->limit_iops, policy->limit_bytes), "sla", policy->sla,
                     "pin", policy->pin, "own_pools", policy->own_pools ? json_true() : NULL);
}

int tenant_change_apply(const struct tenant_change *change, struct tenant *tenant, bool *changed)
{
    json_auto_t *before = tenant_policy_to_json(&tenant->own);
    uint64_t size_before = tenant->size;
    set_name(&tenant->own.class_name, change->fields[FIELD_CLASS]);
    set_name(&tenant->own.sla, change->fields[FIELD_SLA]);
    set_name(&tenant->own.pin, change->fields[FIELD_PIN]);
    int r = set_numbers(change, tenant);
    json_auto_t *after = tenant_policy_to_json(&tenant->own);
    *changed = tenant->size != size_before || !json_equal(before, after);
    return r;
}

char *tenant_change_adoption(const struct tenant_change *change, const char **namespace)
{
    const char *text = change->fields[FIELD_ADOPT];
    size_t length = strcspn(text, "/");
    *namespace = text + length + (text[length] == '/');
    return must_copy_bytes(text, length);
}

static int check_names(const struct tenant_change *change, const struct tenant_policy *policy,
                       const struct config *config)
{
    struct pool_class class;
    if (pool_class_find(config, policy->class_name, &class) < 0)
        return fail_context(-ENOENT, "class");
    if (policy->pin && pool_check_name(policy->pin) < 0)
        return fail_context(-EINVAL, "pin");
    if (!change->fields[FIELD_ADOPT])
        return 0;
    const char *namespace;
    AUTO_FREE char *pool = tenant_change_adoption(change, &namespace);
    if (strpbrk(namespace, "\"*"))
        return fail(-EINVAL,
                    "adopt: no key can be confined to a namespace with \" or * in its name");
    return pool_check_name(pool) < 0 ? fail_context(-EINVAL, "adopt") : 0;
}

int tenant_change_check(struct tenant_change *change, const struct config *config)
{
    char *path = NULL;
    int r = tree_clean_path(change->fields[FIELD_PATH], &path);
    if (r < 0)
        return r;
    free(change->fields[FIELD_PATH]);
    change->fields[FIELD_PATH] = path;
    for (size_t i = 0; i < FIELD_COUNT; i++) {
        const char *text = change->fields[i];
        if (text && (strlen(text) > TREE_PATH_MAX || text[text_utf8_prefix(text, strlen(text))]))
            return fail(-EINVAL, "a value must be UTF-8, of at most %d bytes", TREE_PATH_MAX);
    }
    if (change->fields[FIELD_ADOPT] && is_none(change->fields[FIELD_ADOPT]))
        free(TAKE(change->fields[FIELD_ADOPT]));

    AUTO_TENANT struct tenant trial = {0};
    bool changed;
    r = tenant_change_apply(change, &trial, &changed);
    return r < 0 ? r : check_names(change, &trial.own, config);
}

void tenant_change_clear(struct tenant_change *change)
{
    for (size_t i = 0; i < FIELD_COUNT; i++)
        free(TAKE(change->fields[i]));
}
