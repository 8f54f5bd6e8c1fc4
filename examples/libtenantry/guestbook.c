/*
 * Adds a name to a guest book that a tenant keeps in RADOS, and prints the book. It knows nothing
 * of pools, so it works before, during and after a move.
 *
 *   cc -o guestbook guestbook.c $(pkg-config --cflags --libs tenantry)
 *   tenantry tenant keyring gold/eu/acme > acme.keyring      # its first line names the user
 *   CEPH_ARGS="--keyring acme.keyring" ./guestbook client.tenant.acme-5f0c9e21b7d4 Ada
 */
#include <stdio.h>
#include <string.h>
#include <tenantry.h>

static int sign(tenantry_t *tenant, const char *name)
{
    rados_write_op_t op = rados_create_write_op();
    rados_write_op_append(op, name, strlen(name));
    rados_write_op_append(op, "\n", 1);
    int rc = tenantry_write_op_operate(tenant, op, "guestbook", 0);
    rados_release_write_op(op);
    return rc;
}

static int print_book(tenantry_t *tenant)
{
    char page[4096];
    uint64_t offset = 0;
    int length;

    while ((length = tenantry_read(tenant, "guestbook", page, sizeof page, offset)) > 0) {
        fwrite(page, 1, (size_t)length, stdout);
        offset += (uint64_t)length;
    }
    return length;
}

static int visit(rados_t cluster, const char *catalog_pool, const char *name)
{
    tenantry_t *tenant = NULL;
    /* With the tenant's own key, no path is needed. */
    int rc = tenantry_open(cluster, catalog_pool, NULL, &tenant);
    if (rc == 0)
        rc = sign(tenant, name);
    if (rc == 0)
        rc = print_book(tenant);
    if (rc < 0)
        fprintf(stderr, "guestbook: %s\n", tenantry_error());
    tenantry_close(tenant);
    return rc;
}

int main(int argc, char **argv)
{
    rados_t cluster;
    if (argc < 3 || argc > 4 || rados_create2(&cluster, "ceph", argv[1], 0) < 0) {
        fprintf(stderr, "usage: guestbook CEPH_USER NAME [CATALOG_POOL]\n");
        return 2;
    }

    int rc = rados_conf_read_file(cluster, NULL);
    if (rc == 0)
        rc = rados_conf_parse_env(cluster, NULL);
    if (rc == 0)
        rc = rados_connect(cluster);
    if (rc == 0)
        rc = visit(cluster, argv[3], argv[2]);
    else
        fprintf(stderr, "guestbook: cannot connect to Ceph: %s\n", strerror(-rc));
    rados_shutdown(cluster);
    return rc < 0;
}
