/*
 * A small object is read in one operation, which makes it a snapshot, and written in another. That
 * costs the OSDs less than their own copy does. A large one is copied from OSD to OSD, so its data
 * never passes through the mover. Either way the target's OSD reads the copy back, for a checksum.
 *
 * The calls are synchronous because before Ceph 18 an asynchronous write ignores the mtime it is
 * given.
 */
#include "plugins/rados-placement/move/transfer.h"

#include <cerrno>
#include <condition_variable>
#include <endian.h>
#include <mutex>
#include <rados/librados.hpp>

/* NOLINTBEGIN(misc-non-private-member-variables-in-classes): these are plain records */
namespace
{

using librados::bufferlist;
using Values = std::map<std::string, bufferlist>;

constexpr uint64_t SMALL_BYTES = 64 << 10;
constexpr uint32_t CHECKSUM_SEED = UINT32_MAX;
constexpr uint64_t OMAP_PAGE = 512;

/* An I/O context of our own, because the locator and the last version seen are kept in it. */
librados::IoCtx open(rados_ioctx_t shared, const transfer &object)
{
    librados::IoCtx borrowed, own;
    librados::IoCtx::from_rados_ioctx_t(shared, borrowed);
    own.dup(borrowed);
    own.locator_set_key(object.locator);
    own.set_pool_full_try();
    return own;
}

/* Whether a read or write failed because the object is no longer the version that was asked for. */
bool has_changed(int rc)
{
    return rc == -ERANGE || rc == -EOVERFLOW || rc == -ENOENT || rc == -ECANCELED;
}

/* The CRC-32C of some of an object's data, as its OSD computes it. */
struct Checksum {
    bufferlist reply;

    void request(librados::ObjectReadOperation &op, uint64_t offset, uint64_t length)
    {
        bufferlist seed;
        seed.append(reinterpret_cast<const char *>(&CHECKSUM_SEED), sizeof CHECKSUM_SEED);
        if (length > 0)
            op.checksum(LIBRADOS_CHECKSUM_TYPE_CRC32C, seed, offset, length, 0, &reply, nullptr);
    }

    uint32_t value()
    {
        uint32_t count_and_value[2] = {0, CHECKSUM_SEED};
        if (reply.length() == sizeof count_and_value)
            reply.begin().copy(sizeof count_and_value, reinterpret_cast<char *>(count_and_value));
        return le32toh(count_and_value[1]);
    }
};

/* All of a small object. Of a large one, all but the rest of its data and omap. */
struct Content {
    uint64_t version = 0;
    uint64_t size = 0;
    timespec mtime = {};
    bufferlist data, omap_header;
    uint32_t checksum = 0; /* of `data` */
    Values xattrs, omap;
    bool more_omap = false;

    int read_with(librados::ObjectReadOperation &op, librados::IoCtx &io, const char *name)
    {
        op.stat2(&size, &mtime, nullptr);
        op.getxattrs(&xattrs, nullptr);
        op.omap_get_header(&omap_header, nullptr);
        op.omap_get_vals2("", OMAP_PAGE, &omap, &more_omap, nullptr);
        int rc = io.operate(name, &op, nullptr);
        version = io.get_last_version();
        return rc < 0 ? rc : 0;
    }

    int read(librados::IoCtx &io, const char *name)
    {
        librados::ObjectReadOperation op;
        op.read(0, SMALL_BYTES, &data, nullptr);
        int rc = read_with(op, io, name);
        checksum = data.crc32c(CHECKSUM_SEED);
        return rc;
    }

    /* Leaves the data at the OSD. */
    int read_back(librados::IoCtx &io, const char *name, const Content &source)
    {
        librados::ObjectReadOperation op;
        Checksum found;
        found.request(op, 0, source.data.length());
        int rc = read_with(op, io, name);
        checksum = found.value();
        return rc;
    }

    int write(librados::IoCtx &io, const char *name, bool replace)
    {
        librados::ObjectWriteOperation op;
        if (replace) {
            op.remove();
            op.set_op_flags2(LIBRADOS_OP_FLAG_FAILOK);
        } else {
            op.create(true);
        }
        op.write_full(data);
        /* Kept in the OSD's cache, since it is read back at once. */
        op.set_op_flags2(LIBRADOS_OP_FLAG_FADVISE_WILLNEED);
        for (const auto &xattr : xattrs)
            op.setxattr(xattr.first.c_str(), xattr.second);
        if (omap_header.length() > 0)
            op.omap_set_header(omap_header);
        if (!omap.empty())
            op.omap_set(omap);
        op.mtime2(&mtime);
        return io.operate(name, &op);
    }

    bool is_small() const
    {
        return size <= SMALL_BYTES && !more_omap;
    }

    bool matches(const Content &other) const
    {
        return size == other.size && mtime.tv_sec == other.mtime.tv_sec &&
               mtime.tv_nsec == other.mtime.tv_nsec && checksum == other.checksum &&
               xattrs == other.xattrs && omap_header == other.omap_header && omap == other.omap &&
               more_omap == other.more_omap;
    }
};

/* A further stretch of a large object: a checksum of some data, and a page of omap. */
struct Stretch {
    static constexpr uint64_t BYTES = 16 << 20;

    Checksum checksum;
    Values omap;
    bool more_omap = false;

    int read(librados::IoCtx &io, const char *name, const Content &content, uint64_t offset,
             const std::string *omap_after)
    {
        librados::ObjectReadOperation op;
        op.assert_version(content.version);
        if (offset < content.size)
            checksum.request(op, offset, std::min(BYTES, content.size - offset));
        if (omap_after)
            op.omap_get_vals2(*omap_after, OMAP_PAGE, &omap, &more_omap, nullptr);
        int rc = io.operate(name, &op, nullptr);
        return rc < 0 ? rc : 0;
    }
};

int compare_rest(librados::IoCtx &from, librados::IoCtx &to, const char *name,
                 const Content &source, const Content &copy)
{
    bool more_omap = source.more_omap;
    std::string after = more_omap ? source.omap.rbegin()->first : "";

    for (uint64_t offset = SMALL_BYTES; offset < source.size || more_omap;
         offset += Stretch::BYTES) {
        Stretch expected, found;
        int rc = expected.read(from, name, source, offset, more_omap ? &after : nullptr);
        if (rc == 0)
            rc = found.read(to, name, copy, offset, more_omap ? &after : nullptr);
        if (rc < 0)
            return rc;
        if (!(expected.checksum.value() == found.checksum.value() && expected.omap == found.omap &&
              expected.more_omap == found.more_omap))
            return -EILSEQ;
        more_omap = expected.more_omap;
        if (more_omap)
            after = expected.omap.rbegin()->first;
    }
    return 0;
}

int verify(librados::IoCtx &from, librados::IoCtx &to, const char *name, const Content &source)
{
    Content copy;
    int rc = copy.read_back(to, name, source);
    if (rc < 0)
        return rc;
    if (!source.matches(copy))
        return -EILSEQ;
    return source.is_small() ? 0 : compare_rest(from, to, name, source, copy);
}

/* 1, 0 or an error. */
int exists(librados::IoCtx &io, const char *name)
{
    librados::ObjectReadOperation op;
    op.stat2(nullptr, nullptr, nullptr);
    int rc = io.operate(name, &op, nullptr);
    return rc == -ENOENT ? 0 : rc < 0 ? rc : 1;
}

/* 1 if the object is at `version`, 0 if it has changed or gone. */
int is_at(librados::IoCtx &io, const char *name, uint64_t version)
{
    int rc = exists(io, name);
    return rc <= 0 ? rc : io.get_last_version() == version;
}

/* Few large copies run at once, so that both ends are still in the OSDs' caches when compared. */
class LargeTurn
{
    static inline std::mutex lock;
    static inline std::condition_variable ended;
    static inline int free_turns = 8;

  public:
    LargeTurn()
    {
        std::unique_lock<std::mutex> held(lock);
        ended.wait(held, [] { return free_turns > 0; });
        free_turns--;
    }

    ~LargeTurn()
    {
        std::lock_guard<std::mutex> held(lock);
        free_turns++;
        ended.notify_one();
    }
};

/* 1 if the source was written meanwhile. The copy is then some recent version, or none. */
int copy_large(librados::IoCtx &from, librados::IoCtx &to, const char *name, const Content &source)
{
    LargeTurn turn;
    librados::ObjectWriteOperation op;
    op.copy_from(name, from, 0, LIBRADOS_OP_FLAG_FADVISE_WILLNEED);
    op.set_op_flags2(LIBRADOS_OP_FLAG_FADVISE_WILLNEED);
    int rc = to.operate(name, &op);
    if (rc == 0)
        rc = verify(from, to, name, source);
    if ((rc == -EILSEQ || has_changed(rc)) && is_at(from, name, source.version) == 0)
        return 1;
    return rc;
}

} // namespace
/* NOLINTEND(misc-non-private-member-variables-in-classes) */

int transfer_copy(transfer *object, rados_ioctx_t target, transfer_permit *permit, void *context)
{
    librados::IoCtx from = open(object->from, *object), to = open(target, *object);
    int rc = object->version ? is_at(from, object->name, object->version) : 0;
    if (rc != 0)
        return rc < 0 ? rc : 0;

    Content source;
    rc = source.read(from, object->name);
    if (rc == -ENOENT)
        return object->recorded ? transfer_remove_copy(object, target) : 0;
    if (rc == 0)
        rc = permit(object, source.size, context);
    if (rc < 0)
        return rc;

    if (source.is_small()) {
        rc = source.write(to, object->name, object->recorded);
        if (rc == -EEXIST)
            return rc;
        if (rc == 0)
            rc = verify(from, to, object->name, source);
    } else {
        rc = object->recorded ? 0 : exists(to, object->name);
        if (rc != 0)
            return rc < 0 ? rc : -EEXIST;
        rc = copy_large(from, to, object->name, source);
    }
    object->outcome = TRANSFER_COPIED;
    object->version = rc == 0 ? source.version : 0;
    object->size = source.size;
    return rc < 0 ? rc : 0;
}

int transfer_check_copy(transfer *object, rados_ioctx_t target)
{
    librados::IoCtx to = open(target, *object);
    int rc = exists(to, object->name);
    if (rc == 0)
        object->version = 0;
    return rc < 0 ? rc : 0;
}

int transfer_remove_source(transfer *object)
{
    if (object->version == 0)
        return 0;

    librados::ObjectWriteOperation op;
    op.assert_version(object->version);
    op.remove();
    int rc = open(object->from, *object).operate(object->name, &op);
    /* An object that is absent fails the guard as an older version would. */
    if (rc == 0 || rc == -ENOENT || rc == -EOVERFLOW)
        object->outcome = TRANSFER_REMOVED;
    return rc == 0 || has_changed(rc) ? 0 : rc;
}

int transfer_remove_copy(transfer *object, rados_ioctx_t target)
{
    librados::ObjectWriteOperation op;
    op.remove();
    int rc = open(target, *object).operate(object->name, &op);
    if (rc < 0 && rc != -ENOENT)
        return rc;
    object->outcome = TRANSFER_GONE;
    return 0;
}
