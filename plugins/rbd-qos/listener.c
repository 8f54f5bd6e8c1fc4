/* Requests arrive as RADOS notifications, and the answer goes back in the acknowledgement. */
#include "plugins/rbd-qos/listener.h"

#include <string.h>

#include "plugins/common/background.h"
#include "plugins/common/ceph/catalog.h"

enum {
    /* Requests wait for a killed daemon this long. librados renews a watch every five seconds. */
    WATCH_SECONDS = 12
};

struct listener {
    struct cluster *cluster;
    listener_answer *answer;
    void *context;
    rados_ioctx_t io;
    uint64_t watch; /* 0 for none */
    struct background background;
};

static void on_request(void *argument, uint64_t notice, uint64_t watch, uint64_t sender, void *data,
                       size_t length)
{
    struct listener *listener = argument;
    json_auto_t *request = length > 0 ? json_loadb(data, length, 0, NULL) : NULL;
    struct image_spec image = {
        .pool = json_text_at(request, "pool"),
        .namespace = json_text_at(request, "namespace"),
        .name = json_text_at(request, "image"),
    };
    bool named = image.pool && image.namespace && image.name;
    json_auto_t *status =
        listener->answer(listener->context, named ? &image : NULL,
                         named && json_is_true(json_object_get(request, "changed")));
    AUTO_FREE char *text = json_to_text(status);

    (void)sender;
    rados_notify_ack(listener->io, QOS_STATUS_OBJECT, notice, watch, text, (int)strlen(text));
}

static void on_watch_error(void *argument, uint64_t watch, int error)
{
    /* keep_watching() finds it out. */
    (void)argument, (void)watch, (void)error;
}

static int begin_watch(struct listener *listener)
{
    int rc = rados_stat(listener->io, QOS_STATUS_OBJECT, NULL, NULL);

    if (rc == -ENOENT)
        rc = rados_write_full(listener->io, QOS_STATUS_OBJECT, "", 0);
    if (rc == 0)
        rc = rados_watch3(listener->io, QOS_STATUS_OBJECT, &listener->watch, on_request,
                          on_watch_error, WATCH_SECONDS, listener);
    if (rc < 0) {
        listener->watch = 0;
        return fail_errno(rc, "cannot watch %s in the pool \"%s\"", QOS_STATUS_OBJECT,
                          listener->cluster->catalog_pool);
    }
    return 0;
}

static void end_watch(struct listener *listener)
{
    if (listener->watch)
        rados_unwatch2(listener->io, listener->watch);
    listener->watch = 0;
}

static double keep_watching(void *argument)
{
    struct listener *listener = argument;

    if (!listener->watch || rados_watch_check(listener->io, listener->watch) < 0) {
        end_watch(listener);
        begin_watch(listener);
    }
    return 1;
}

int listener_start(struct cluster *cluster, listener_answer *answer, void *context,
                   struct listener **result)
{
    AUTO_FREE struct listener *listener = NEW(struct listener);
    AUTO_IOCTX rados_ioctx_t io = NULL;
    int rc = catalog_create_pool(cluster);

    if (rc == 0)
        rc = catalog_open_pool(cluster, NULL, &io);
    if (rc < 0)
        return rc;
    *listener = (struct listener){cluster, answer, context, io};
    rc = begin_watch(listener);
    if (rc < 0)
        return rc;
    io = NULL;
    background_start(&listener->background, keep_watching, listener);
    *result = TAKE(listener);
    return 0;
}

void listener_stop(struct listener *listener)
{
    background_stop(&listener->background);
    end_watch(listener);
    rados_watch_flush(listener->cluster->rados);
    rados_ioctx_destroy(listener->io);
    free(listener);
}
