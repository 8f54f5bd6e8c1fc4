/*
 * Access to objects. Outside a move an access costs a mutex and no I/O.
 *
 * During one, a write is noted for the mover after it has landed and before it is acknowledged.
 * Only then is the view checked. If it is current, and no switch has happened since the access
 * began, the mover is certain to copy the write: it has either yet to start, or yet to read the
 * notes.
 */
#include <limits.h>

#include "plugins/common/clock.h"
#include "plugins/rados-placement/lib/handle.h"

struct tenantry_access {
    tenantry_t *tenant;
    char *written; /* the object, for a write */
    uint64_t switched;
};

static void delay_write(tenantry_t *tenant, const char *object)
{
    pthread_mutex_lock(&tenant->lock);
    bool slow = tenant->write_delay > 0 && clock_now() < tenant->write_delay_ends &&
                view_is_moving(tenant, object);
    double seconds = tenant->write_delay;
    pthread_mutex_unlock(&tenant->lock);
    if (slow)
        clock_sleep(seconds);
}

enum admission {
    ADMITTED,
    PAUSED,
    PAUSED_TOO_LONG,
    OUT_OF_TOUCH,
};

static enum admission admit(tenantry_access_t *access, const char *object, bool wait,
                            struct place **place)
{
    tenantry_t *tenant = access->tenant;
    HOLD(&tenant->lock);

    while (tenant->paused) {
        double deadline = tenant->paused_at + GATE_PAUSE_MAX;
        if (!wait && clock_now() < deadline)
            return PAUSED;
        if (!view_wait(tenant, &tenant->changed, deadline))
            return PAUSED_TOO_LONG;
    }
    if (!view_is_current(tenant))
        return OUT_OF_TOUCH;

    const struct layout *layout = view_layout(tenant);
    *place = view_place(tenant, object ? layout_object_pool(layout, object) : layout->home);
    access->switched = tenant->state.switched;
    tenant->accesses++;
    return ADMITTED;
}

int access_begin(tenantry_t *tenant, const char *object, int flags, struct place **place,
                 tenantry_access_t **result)
{
    tenantry_access_t access = {tenant};
    enum admission admission;

    if (flags & TENANTRY_WRITE)
        delay_write(tenant, object);
    while ((admission = admit(&access, object, !(flags & TENANTRY_NO_WAIT), place)) != ADMITTED) {
        if (admission == PAUSED)
            return fail(-EAGAIN, "the tenant is changing pools; end the open accesses first");
        int rc = admission == OUT_OF_TOUCH ? view_refresh(tenant) : view_force_open(tenant);
        if (rc < 0)
            return rc;
    }
    access.written = flags & TENANTRY_WRITE ? must_copy(object) : NULL;
    *result = NEW(tenantry_access_t);
    **result = access;
    return 0;
}

int tenantry_begin(tenantry_t *tenant, const char *object, int flags, rados_ioctx_t *io,
                   tenantry_access_t **access)
{
    if (!*object)
        return fail(-EINVAL, "an object needs a name");
    if (layout_is_rbd_object(object))
        return fail(-EINVAL, "the name %s is reserved for RBD", object);
    if (flags & ~(TENANTRY_WRITE | TENANTRY_NO_WAIT))
        return fail(-EINVAL, "unknown flags %#x", (unsigned)flags);

    struct place *place;
    int rc = access_begin(tenant, object, flags, &place, access);
    if (rc == 0)
        *io = place->objects;
    return rc;
}

static int confirm(const tenantry_access_t *access)
{
    tenantry_t *tenant = access->tenant;
    bool noted = !access->written;

    for (;;) {
        pthread_mutex_lock(&tenant->lock);
        bool overtaken = tenant->state.switched != access->switched;
        bool must_note = !noted && view_is_moving(tenant, access->written);
        bool current = view_is_current(tenant);
        pthread_mutex_unlock(&tenant->lock);

        if (overtaken)
            return fail(-ESTALE, "the tenant changed pools while this process was out of touch");
        if (!must_note && current)
            return 0;
        int rc = must_note ? gate_note_change(tenant->gate, access->written) : view_refresh(tenant);
        if (rc < 0)
            return rc;
        noted |= must_note;
    }
}

int tenantry_end(tenantry_access_t *access)
{
    tenantry_t *tenant = access->tenant;
    int rc = confirm(access);
    free(access->written);
    free(access);

    HOLD(&tenant->lock);
    if (--tenant->accesses == 0 && tenant->paused)
        pthread_cond_broadcast(&tenant->changed);
    return rc;
}

/* An operation's own result, even a failure, counts only if the access does. */
static int conclude(tenantry_access_t *access, int result, const char *verb, const char *object)
{
    int rc = tenantry_end(access);
    if (rc < 0)
        return fail_context(rc, "cannot %s %s", verb, object);
    return result < 0 ? fail_errno(result, "cannot %s %s", verb, object) : result;
}

int tenantry_write_op_operate(tenantry_t *tenant, rados_write_op_t op, const char *object,
                              int flags)
{
    tenantry_access_t *access;
    rados_ioctx_t io;
    int rc = tenantry_begin(tenant, object, TENANTRY_WRITE, &io, &access);
    if (rc < 0)
        return rc;
    return conclude(access, rados_write_op_operate(op, io, object, NULL, flags), "write", object);
}

int tenantry_read_op_operate(tenantry_t *tenant, rados_read_op_t op, const char *object, int flags)
{
    tenantry_access_t *access;
    rados_ioctx_t io;
    int rc = tenantry_begin(tenant, object, TENANTRY_READ, &io, &access);
    if (rc < 0)
        return rc;
    return conclude(access, rados_read_op_operate(op, io, object, flags), "read", object);
}

int tenantry_write_full(tenantry_t *tenant, const char *object, const char *data, size_t length)
{
    if (length > INT_MAX)
        return fail(-E2BIG, "cannot write %s: it is too large", object);
    AUTO_WRITE_OP rados_write_op_t op = rados_create_write_op();
    rados_write_op_write_full(op, data, length);
    return tenantry_write_op_operate(tenant, op, object, 0);
}

int tenantry_remove(tenantry_t *tenant, const char *object)
{
    AUTO_WRITE_OP rados_write_op_t op = rados_create_write_op();
    rados_write_op_remove(op);
    return tenantry_write_op_operate(tenant, op, object, 0);
}

int tenantry_read(tenantry_t *tenant, const char *object, char *data, size_t length,
                  uint64_t offset)
{
    int rc;
    do {
        tenantry_access_t *access;
        rados_ioctx_t io;
        rc = tenantry_begin(tenant, object, TENANTRY_READ, &io, &access);
        if (rc < 0)
            return rc;
        rc = conclude(access, rados_read(io, object, data, length, offset), "read", object);
    } while (rc == -ESTALE);
    return rc;
}
