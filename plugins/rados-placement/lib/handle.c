/* Opening and closing a handle: from a path, or from the name of the key, to a namespace. */
#include "plugins/rados-placement/lib/handle.h"

#include <limits.h>
#include <string.h>

#include "plugins/common/settings.h"

const char *tenantry_error(void)
{
    return failure();
}

/*
 * The namespace that the connection's key is named after, or NULL if it is not a tenant's key.
 * librados has no call for a connection's own name, but expands it in the defaults of these
 * options, which end in "$cluster-$id" and which no client has a reason to set.
 */
static char *own_namespace(rados_t rados)
{
    static const char *const options[] = {"mds_data", "mgr_data", "mon_data", "osd_data"};

    for (size_t i = 0; i < COUNT_OF(options); i++) {
        char folder[PATH_MAX];
        if (rados_conf_get(rados, options[i], folder, sizeof folder) < 0)
            continue;
        const char *id = strstr(folder, "-" TENANT_ID_PREFIX);
        if (id && !strchr(id, '/'))
            return must_copy(id + strlen("-" TENANT_ID_PREFIX));
    }
    return NULL;
}

static int look_up_namespace(struct cluster *cluster, const char *path, char **namespace)
{
    AUTO(catalog) *book = NULL;
    AUTO_TENANT struct tenant record = {0};
    if (!path)
        return fail(-EINVAL, "a path is needed, because the key is not a tenant's own");

    int rc = catalog_open(cluster, NULL, TENANTS_BOOK, &book);
    if (rc == 0)
        rc = tenant_fetch(book, path, &record, NULL);
    if (rc == 0)
        *namespace = TAKE(record.layout.namespace);
    return rc;
}

static int attach(tenantry_t *tenant, const char *path)
{
    AUTO_FREE char *namespace = own_namespace(tenant->cluster.rados);
    bool own_key = namespace != NULL;

    int rc = own_key ? 0 : look_up_namespace(&tenant->cluster, path, &namespace);
    if (rc == 0)
        rc = gate_attach(&tenant->cluster, namespace, &tenant->gate);
    if (rc == 0)
        rc = view_refresh(tenant);
    if (rc == 0 && own_key && path && !text_equal(path, tenant->route.path))
        return fail(-EPERM, "the key is that of tenant %s, not of %s", tenant->route.path, path);
    return rc < 0 ? rc : listener_start(tenant);
}

int tenantry_open(rados_t cluster, const char *catalog_pool, const char *path, tenantry_t **result)
{
    AUTO_FREE char *clean = NULL;
    int rc = path ? tree_clean_path(path, &clean) : 0;
    if (rc < 0)
        return rc;
    if (!catalog_pool)
        catalog_pool = setting_find(NULL, "tenantry catalog pool")->fallback;

    tenantry_t *tenant = NEW(tenantry_t);
    *tenant = (tenantry_t){
        .cluster = cluster_borrow(cluster, must_copy(catalog_pool)),
        .refresh_lock = PTHREAD_MUTEX_INITIALIZER,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .changed = PTHREAD_COND_INITIALIZER,
        .noticed = PTHREAD_COND_INITIALIZER,
        .images_lock = PTHREAD_MUTEX_INITIALIZER,
    };
    rc = attach(tenant, clean);
    if (rc < 0)
        tenantry_close(tenant);
    else
        *result = tenant;
    return rc;
}

void tenantry_close(tenantry_t *tenant)
{
    if (!tenant)
        return;
    listener_stop(tenant);
    gate_detach(tenant->gate);
    free(tenant->cluster.catalog_pool);
    free(tenant);
}
