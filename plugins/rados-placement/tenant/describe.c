/* The one description that `tenant add`, `set` and `ls` all print. */
#include "plugins/rados-placement/tenant/describe.h"

#include "plugins/rados-placement/pools/pools.h"
#include "plugins/rados-placement/tenant/change.h"

json_t *names_to_json(const struct strings *names)
{
    json_t *array = json_array();
    for (size_t i = 0; i < names->count; i++)
        json_array_append_new(array, json_from_text(names->items[i]));
    return array;
}

json_t *tenant_describe(const struct tenants *tenants, const struct usage *usage, uint32_t node)
{
    const struct tenant *tenant = &tenants->nodes[node];
    const struct layout *layout = &tenant->layout;
    AUTO_FREE char *path = tree_path(tenants->tree, node);
    json_t *description =
        json_pack("{s:s, s:o, s:s?, s:I, s:I, s:I, s:s, s:o}", "tenant", path, "pools",
                  names_to_json(&layout->pools), "namespace",
                  layout->home ? layout_namespace(layout, layout->home) : NULL, "size",
                  (json_int_t)tenant->size, "used", (json_int_t)usage_total(usage, layout),
                  "late_writes", (json_int_t)usage_late_writes(usage, layout), "class",
                  POOL_CLASS_DEFAULT, "own", tenant_policy_to_json(&tenant->own));
    struct tenant_policy inherited = tenants_inherited(tenants, node);
    json_object_update_new(description, tenant_policy_to_json(&inherited));
    return description;
}
