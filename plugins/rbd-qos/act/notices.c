/*
 * librbd takes an empty notification for "the header has changed". One that times out has still
 * been delivered, and a client that was cut off reloads anyway when it returns, so the outcome is
 * of no interest. But librados needs a notification's pool handle until it is complete, so each
 * has its own, and later calls clear away those that are done.
 */
#include "plugins/rbd-qos/act/notices.h"

#include "plugins/common/ceph/image_header.h"
#include "plugins/common/lock.h"

enum {
    NAMESPACE_MAX = 4096,
};

struct notice {
    rados_ioctx_t io;
    rados_completion_t completion;
};

struct notices {
    struct cluster *cluster;
    pthread_mutex_t lock;
    struct notice *sent;
    size_t count, capacity;
};

struct notices *notices_new(struct cluster *cluster)
{
    struct notices *notices = NEW(struct notices);

    *notices = (struct notices){.cluster = cluster, .lock = PTHREAD_MUTEX_INITIALIZER};
    return notices;
}

static void notice_free(struct notice *notice)
{
    if (notice->completion)
        rados_aio_release(notice->completion);
    if (notice->io)
        rados_ioctx_destroy(notice->io);
}

void notices_free(struct notices *notices)
{
    if (!notices)
        return;
    for (size_t i = 0; i < notices->count; i++) {
        rados_aio_wait_for_complete_and_cb(notices->sent[i].completion);
        notice_free(&notices->sent[i]);
    }
    free(notices->sent);
    free(notices);
}

static void keep_until_complete(struct notices *notices, struct notice notice)
{
    size_t kept = 0;

    HOLD(&notices->lock);
    for (size_t i = 0; i < notices->count; i++) {
        if (rados_aio_is_complete_and_cb(notices->sent[i].completion))
            notice_free(&notices->sent[i]);
        else
            notices->sent[kept++] = notices->sent[i];
    }
    notices->count = kept;
    *APPEND(notices->sent, notices->count, notices->capacity) = notice;
}

int notices_send(struct notices *notices, rados_ioctx_t io, const char *id)
{
    AUTO_FREE char *object = image_header_object(id);
    char namespace[NAMESPACE_MAX];
    struct notice notice = {0};
    int rc = rados_ioctx_get_namespace(io, namespace, sizeof namespace);

    if (rc >= 0)
        rc = rados_ioctx_create2(notices->cluster->rados, rados_ioctx_get_id(io), &notice.io);
    if (rc >= 0) {
        rados_ioctx_set_namespace(notice.io, namespace);
        rc = cluster_notify_async(notice.io, object, &notice.completion);
    }
    if (rc < 0) {
        notice_free(&notice);
        return fail_errno(rc, "cannot notify the clients of %s", object);
    }
    keep_until_complete(notices, notice);
    return 0;
}
