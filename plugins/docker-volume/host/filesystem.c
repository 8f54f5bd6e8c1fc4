/* Formats, mounts, freezes and grows, with the system's own tools and calls. */
#include "plugins/docker-volume/host/filesystem.h"

#include <blkid.h>
#include <dirent.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "plugins/common/clock.h"
#include "plugins/common/files.h"
#include "plugins/common/process.h"

enum {
    MOUNTINFO_MAX = 256 << 20
};

static const double THAW_PATIENCE = 20;

int filesystem_format(const char *device, const char *fstype)
{
    if (text_equal(fstype, "xfs"))
        return process_run("mkfs.xfs", "-q", "-K", "-s", "size=4096", device);
    return process_run("mkfs.ext4", "-q", "-T", "default", "-b", "4096", "-m", "0", "-E",
                       "nodiscard,lazy_itable_init=1,lazy_journal_init=1", device);
}

int filesystem_probe(const char *device, const char **fstype)
{
    blkid_probe probe = blkid_new_probe_from_filename(device);
    if (!probe)
        return fail_errno(-errno, "cannot read %s", device);

    const char *found = NULL;
    if (blkid_do_safeprobe(probe) == 0)
        blkid_probe_lookup_value(probe, "TYPE", &found, NULL);
    *fstype = text_equal(found, "xfs") ? "xfs" : text_equal(found, "ext4") ? "ext4" : NULL;
    int rc = *fstype ? 0
                     : fail(-EMEDIUMTYPE,
                            "the image holds %s, not ext4 or xfs, and an existing image is never "
                            "formatted",
                            found ? found : "no file system that is recognised");
    blkid_free_probe(probe);
    return rc;
}

/* Splits options into mount(2)'s flags and the text that the file system itself reads. */
static unsigned long split_options(const char *options, struct strings *rest)
{
    static const struct {
        const char *name;
        unsigned long flag;
    } generic[] = {
        {"defaults", 0},           {"rw", 0},
        {"ro", MS_RDONLY},         {"nosuid", MS_NOSUID},
        {"nodev", MS_NODEV},       {"noexec", MS_NOEXEC},
        {"sync", MS_SYNCHRONOUS},  {"dirsync", MS_DIRSYNC},
        {"noatime", MS_NOATIME},   {"nodiratime", MS_NODIRATIME},
        {"relatime", MS_RELATIME}, {"strictatime", MS_STRICTATIME},
        {"lazytime", MS_LAZYTIME},
    };
    AUTO_STRINGS struct strings words = {0};
    strings_split(&words, options, ", ");

    unsigned long flags = 0;
    for (size_t i = 0; i < words.count; i++) {
        size_t known = 0;
        while (known < COUNT_OF(generic) && !text_equal(words.items[i], generic[known].name))
            known++;
        if (known < COUNT_OF(generic))
            flags |= generic[known].flag;
        else
            strings_add(rest, words.items[i]);
    }
    return flags;
}

int filesystem_mount(const char *device, const char *mountpoint, const struct volume *volume)
{
    AUTO_STRINGS struct strings rest = {0};
    unsigned long flags = split_options(volume->mount_options, &rest);
    /* A clone has its parent's UUID, and so has the dead mount that a fenced holder leaves. */
    if (text_equal(volume->fstype, "xfs"))
        strings_add(&rest, "nouuid");
    AUTO_FREE char *data = strings_join(&rest, ",");

    int rc = folder_create(mountpoint, 0700);
    if (rc < 0)
        return rc;
    flags |= volume->read_only ? MS_RDONLY : 0;
    if (mount(device, mountpoint, volume->fstype, flags, data) == 0)
        return 0;
    rc = fail_errno(-errno, "cannot mount the volume %s as %s with \"%s\" (dmesg may say why)",
                    volume->name, volume->fstype, volume->mount_options);
    rmdir(mountpoint);
    return rc;
}

/* A lock on the folder above, which is on the host's own disk. */
int filesystem_pin(const char *mountpoint, double patience)
{
    AUTO_FREE char *copy = must_copy(mountpoint);
    int folder = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0)
        return fail_errno(-errno, "cannot open the folder of %s", mountpoint);
    for (double deadline = clock_now() + patience; flock(folder, LOCK_EX | LOCK_NB) < 0;
         clock_sleep(0.01)) {
        if (clock_now() > deadline) {
            close(folder);
            return fail(-EBUSY, "%s is being frozen, grown or unmounted", mountpoint);
        }
    }
    return folder;
}

/*
 * Removing the folder also detaches the copies of this mount that other namespaces inherited, and
 * leaves nowhere on the host's own disk for a latecomer to write to.
 */
int filesystem_unmount(const char *mountpoint, bool lazily)
{
    AUTO_CLOSE int pin = filesystem_pin(mountpoint, THAW_PATIENCE);
    if (pin < 0)
        return pin;
    if (filesystem_device(mountpoint) && umount2(mountpoint, lazily ? MNT_DETACH : 0) < 0)
        return fail_errno(-errno, "cannot unmount %s", mountpoint);
    rmdir(mountpoint);
    return 0;
}

/* Looks through a process's mounts for one at `place`, or with `device` at any other place. */
static dev_t search_mounts(const char *process, const char *place, dev_t device)
{
    AUTO_FREE char *path = must_format("/proc/%s/mountinfo", process);
    AUTO_BUFFER struct buffer table = {0};
    AUTO_BUFFER struct buffer escaped = {0};
    if (file_read(path, MOUNTINFO_MAX, &table) < 0)
        return 0;
    for (const char *at = place; *at; at++)
        buffer_printf(&escaped, strchr(" \t\n\\", *at) ? "\\%03o" : "%c", *at);

    for (char *lines = table.data; lines && *lines;) {
        char *line = strsep(&lines, "\n"), *fields[5];
        for (size_t i = 0; i < COUNT_OF(fields); i++)
            fields[i] = strsep(&line, " ");
        if (!fields[4])
            continue;
        char *colon;
        unsigned major_number = (unsigned)strtoul(fields[2], &colon, 10);
        dev_t found = makedev(major_number, (unsigned)strtoul(colon + (*colon == ':'), NULL, 10));
        /* A container with the host's root mounted in it sees our place under a prefix. */
        if (device ? found == device && !text_ends_with(fields[4], buffer_text(&escaped))
                   : text_equal(fields[4], buffer_text(&escaped)))
            return found;
    }
    return 0;
}

dev_t filesystem_device(const char *mountpoint)
{
    return search_mounts("self", mountpoint, 0);
}

bool filesystem_mounted_elsewhere(const char *mountpoint)
{
    dev_t device = filesystem_device(mountpoint);
    DIR *processes = device ? opendir("/proc") : NULL;
    if (!processes)
        return device != 0;

    AUTO_STRINGS struct strings namespaces = {0};
    bool found = false;
    for (struct dirent *entry; !found && (entry = readdir(processes));) {
        if (entry->d_name[0] < '1' || entry->d_name[0] > '9')
            continue;
        AUTO_FREE char *link = must_format("/proc/%s/ns/mnt", entry->d_name);
        char namespace[64] = "";
        if (readlink(link, namespace, sizeof namespace - 1) > 0) {
            if (strings_contain(&namespaces, namespace))
                continue;
            strings_add(&namespaces, namespace);
        }
        found = search_mounts(entry->d_name, mountpoint, device) != 0;
    }
    closedir(processes);
    return found;
}

int filesystem_freeze(const char *mountpoint, bool frozen)
{
    return process_run("fsfreeze", frozen ? "--freeze" : "--unfreeze", mountpoint);
}

/* Always while mounted: that is journaled, whereas resize2fs cut short offline can do damage. */
int filesystem_grow(const char *device, const char *mountpoint, const char *fstype)
{
    return text_equal(fstype, "xfs") ? process_run("xfs_growfs", mountpoint)
                                     : process_run("resize2fs", device);
}
