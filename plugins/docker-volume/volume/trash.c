/*
 * Only images that this plugin put in the trash are ever deleted: each is known by its id, and by
 * Ceph's own record of when it expires. One that somebody took out again is forgotten.
 */
#include "plugins/docker-volume/volume/trash.h"

#include <math.h>

#include "plugins/common/clock.h"
#include "plugins/common/daemon.h"
#include "plugins/common/log.h"
#include "plugins/docker-volume/volume/claim.h"
#include "plugins/docker-volume/volume/image.h"

struct removal {
    char image_id[128];
    uint64_t expires;
};

static int mark_removing(struct volume *volume, void *context)
{
    const struct removal *removal = context;
    volume->state = VOLUME_REMOVING;
    volume->image_id = removal->image_id;
    volume->expires = removal->expires;
    return 0;
}

static int mark_trashed(struct volume *volume, void *context)
{
    (void)context;
    volume->state = VOLUME_TRASHED;
    volume->holder = volume->holder_address = NULL;
    return 0;
}

/* A volume that was removed in the middle of a restore comes back in the middle of it. */
static int mark_recovered(struct volume *volume, void *context)
{
    (void)context;
    volume->state = volume->snapshot ? VOLUME_RESTORING : VOLUME_READY;
    volume->image_id = NULL;
    volume->expires = 0;
    return 0;
}

static double trash_time(const struct claim *claim)
{
    return ceil(config_number(config_main(claim->store->config), "tenantry docker trash time"));
}

static int begin_removal(struct claim *claim)
{
    struct volume *volume = &claim->volume;
    struct removal removal = {.expires = (uint64_t)ceil(clock_wall() + trash_time(claim))};
    AUTO_IMAGE struct image image = {0};
    int rc = image_open(claim->store, volume, true, &image);
    if (rc == 0)
        rc = image_check_unshared(image.rbd, volume);
    if (rc == 0 && (rc = rbd_get_id(image.rbd, removal.image_id, sizeof removal.image_id)) < 0)
        rc = fail_errno(rc, "cannot read the id of the image %s", volume->image);
    return rc < 0 ? rc : volume_update(claim->store, volume, mark_removing, &removal);
}

/* Does not open the image, which an interrupted attempt may have left half in the trash. */
static int move_to_trash(struct claim *claim)
{
    const struct volume *volume = &claim->volume;
    AUTO(tenantry) *tenant = NULL;
    AUTO_FREE char *id = NULL;
    rados_ioctx_t io;
    int rc = volume_find_image(claim->store, volume, &tenant, &io, &id);
    if (rc < 0 || !text_equal(id, volume->image_id)) /* then its name has been used again */
        return rc;
    rc = rbd_trash_move(io, volume->image, (uint64_t)trash_time(claim));
    if (rc < 0)
        return fail_errno(rc == -ENOENT ? -EAGAIN : rc, "cannot move the image %s to the trash%s",
                          volume->image, rc == -EBUSY ? " (is its tenant being moved?)" : "");
    return 0;
}

static int trash_image(struct claim *claim)
{
    bool was_usable = volume_exists(&claim->volume);
    int rc = claim->volume.state == VOLUME_REMOVING ? 0 : begin_removal(claim);
    if (rc < 0)
        return rc;
    rc = move_to_trash(claim);
    /* librbd refuses with this code before it changes anything. */
    if (rc == -EBUSY && was_usable)
        volume_update(claim->store, &claim->volume, mark_recovered, NULL);
    return rc;
}

int volume_remove(struct store *store, const struct volume *volume)
{
    AUTO(claim) *claim = NULL;
    int rc = claim_take(store->config, volume->name, volume->id, &claim);
    if (rc < 0)
        return rc;
    if (claim->volume.state != volume->state)
        return fail(-EBUSY, "the volume %s changed meanwhile; try again", volume->name);

    rc = claim->volume.adopted ? 0 : trash_image(claim);
    if (rc < 0 && rc != -ENOENT)
        return rc;
    if (claim->volume.state != VOLUME_REMOVING)
        return volume_forget(claim->store, &claim->volume);
    return volume_update(claim->store, &claim->volume, mark_trashed, NULL);
}

struct search {
    const struct volume *volume;
    rados_ioctx_t io; /* of the pool whose trash has the image, or NULL */
    time_t expires;
};

static int look_in_trash(rados_ioctx_t io, void *context)
{
    struct search *search = context;
    rbd_trash_image_info_t info;
    int rc = rbd_trash_get(io, search->volume->image_id, &info);
    if (rc < 0)
        return rc == -ENOENT ? 0 : rc;
    search->io = io;
    search->expires = info.deferment_end_time;
    rbd_trash_get_cleanup(&info);
    return 1;
}

static int find_in_trash(struct store *store, tenantry_t **tenant, struct search *search)
{
    int rc = volume_open_tenant(store, search->volume, tenant);
    if (rc < 0)
        return rc;
    rc = tenantry_each_pool(*tenant, look_in_trash, search);
    return rc < 0 ? fail_errno(rc, "cannot read the trash of %s", search->volume->tenant) : 0;
}

static int keep_newest(const struct volume *volume, void *context)
{
    struct volume *newest = context;
    if (text_equal(volume->name, newest->name) && volume->created >= newest->created) {
        json_incref(volume->record);
        volume_clear(newest);
        *newest = *volume;
    }
    return 0;
}

/* After a recovery that was cut short, the image is already out of the trash. */
static int check_recovered(struct store *store, const struct volume *volume)
{
    AUTO_IMAGE struct image image = {0};
    char id[128] = "";
    int rc = image_open(store, volume, false, &image);
    if (rc == 0)
        rbd_get_id(image.rbd, id, sizeof id);
    if ((rc == 0 || rc == -ENOENT) && !text_equal(id, volume->image_id))
        return fail(-ENOENT, "the image of the volume %s is no longer in the trash", volume->name);
    return rc;
}

int volume_recover(struct store *store, const char *name)
{
    AUTO_VOLUME struct volume volume = {.name = name};
    int rc = volumes_each(store, true, keep_newest, &volume);
    if (rc == 0 && !volume.id)
        return fail(-ENOENT, "there is no volume named %s in the trash", name);

    AUTO(tenantry) *tenant = NULL;
    struct search search = {.volume = &volume};
    if (rc == 0)
        rc = find_in_trash(store, &tenant, &search);
    if (rc < 0)
        return rc;

    rados_ioctx_t taken;
    if (!search.io)
        rc = check_recovered(store, &volume);
    else if (tenantry_image_locate(tenant, volume.image, &taken) == 0)
        rc = fail(-EEXIST, "the tenant has another image named %s", volume.image);
    else if ((rc = rbd_trash_restore(search.io, volume.image_id, volume.image)) < 0)
        rc = fail_errno(rc, "cannot take the image %s out of the trash", volume.image);
    return rc < 0 ? rc : volume_update(store, &volume, mark_recovered, NULL);
}

static int remove_snapshots(const struct search *search)
{
    rbd_image_t image;
    int rc = rbd_open_by_id(search->io, search->volume->image_id, &image, NULL);
    if (rc < 0)
        return rc == -ENOENT ? 0 : rc; /* an earlier attempt got as far as the header */

    AUTO_STRINGS struct strings names = {0};
    rc = image_snapshots(image, &names);
    for (size_t i = 0; rc == 0 && i < names.count; i++)
        rc = rbd_snap_remove(image, names.items[i]);
    rbd_close(image);
    return rc;
}

static int purge(struct store *store, const struct volume *volume)
{
    AUTO(tenantry) *tenant = NULL;
    struct search search = {.volume = volume};
    int rc = find_in_trash(store, &tenant, &search);
    if (rc < 0 && rc != -ENOENT)
        return rc;

    if (search.io) {
        if ((double)search.expires + 1 > clock_wall())
            return 0;
        rc = remove_snapshots(&search);
        if (rc == 0)
            rc = rbd_trash_remove(search.io, volume->image_id, false);
        if (rc < 0)
            return fail_errno(rc, "its image stays in the trash (are there clones of it?)");
        log_info("deleted the volume %s, whose time in the trash was up", volume->name);
    }
    return volume_forget(store, volume);
}

static int sweep_one(const struct volume *volume, void *context)
{
    int rc = 0;
    if (volume->state == VOLUME_REMOVING)
        rc = volume_remove(context, volume);
    else if (volume->state == VOLUME_TRASHED && (double)volume->expires < clock_wall())
        rc = purge(context, volume);
    if (rc < 0)
        log_warning("cannot finish removing the volume %s: %s", volume->name, failure());
    return daemon_stopping();
}

void trash_sweep(struct store *store)
{
    if (volumes_each(store, false, sweep_one, store) < 0 ||
        volumes_each(store, true, sweep_one, store) < 0)
        log_warning("cannot look through the trash: %s", failure());
}
