#include "plugins/common/ceph/open_image.h"

int snapshots_list(rbd_image_t image, struct snapshots *snapshots)
{
    int room = 16, rc;
    do {
        free(snapshots->items);
        snapshots->items = must_alloc((size_t)room, sizeof *snapshots->items);
        rc = rbd_snap_list(image, snapshots->items, &room);
    } while (rc == -ERANGE);
    snapshots->count = rc < 0 ? 0 : rc;
    return rc < 0 ? fail_errno(rc, "cannot list snapshots") : 0;
}

void snapshots_free(struct snapshots *snapshots)
{
    if (snapshots->count > 0)
        rbd_snap_list_end(snapshots->items);
    free(snapshots->items);
    *snapshots = (struct snapshots){0};
}

int image_watchers(rbd_image_t image, struct strings *addresses)
{
    AUTO_FREE rbd_image_watcher_t *watchers = NULL;
    size_t count = 4;
    int rc;
    do {
        watchers = must_resize(watchers, count, sizeof *watchers);
        rc = rbd_watchers_list(image, watchers, &count);
    } while (rc == -ERANGE);
    if (rc < 0)
        return fail_errno(rc, "there is no telling who has it open");
    for (size_t i = 0; i < count; i++)
        strings_add(addresses, watchers[i].addr);
    rbd_watchers_list_cleanup(watchers, count);
    return 0;
}

int image_in_migration(rbd_image_t image)
{
    uint64_t features = 0;
    int rc = rbd_get_features(image, &features);
    if (rc < 0)
        return fail_errno(rc, "its features cannot be read");
    return (features & RBD_FEATURE_MIGRATING) != 0;
}
