/*
 * Moves a tenant, or part of one, to another pool while it is in use. docs/moves.md has the states
 * and what each guarantees. A move is journaled, so any mover can take up what another has left.
 * A tenant has one move at a time. Use a mover from one thread.
 */
#pragma once

#include "plugins/common/ceph/tenants.h"
#include "plugins/common/command.h"

struct move_request {
    const char *path; /* canonical */
    const char *to;   /* a pool that pool_create() or pool_adopt() has recorded */
    const char *from; /* only what lies in this pool; NULL for any */

    /* With neither ranges nor images: everything, and new images will go to `to` as well. */
    const struct hash_range *ranges;
    size_t range_count;
    const struct strings *images; /* may be NULL */
};

/* Something that was not moved, and is still in `pool`. */
struct move_leftover {
    char *pool;
    char *name;
    char *reason;
    bool is_image;
};

/* Start with a zeroed report. It is filled in whether or not the move succeeds. */
struct move_report {
    char *path;
    char *to;
    const char *state;               /* "copying", ..., and at last "done" or "cancelled" */
    uint64_t objects, images, bytes; /* moved so far */
    double fraction;                 /* of the present state; negative if that is not known */
    double pause;                    /* the longest that writers were held, in seconds */
    double seconds;

    struct move_leftover *leftovers; /* the first thousand */
    size_t leftover_count;
    uint64_t leftover_total;
};

struct move_options {
    uint64_t rate; /* bytes a second; 0 for no limit */
    /*
     * Optional, and called often, possibly on another thread but never on two at once. Returning
     * false, or a signal that daemon_stopping() reports, ends the call with -EINTR, and the move
     * waits to be resumed.
     */
    bool (*progress)(const struct move_report *report, void *context);
    void *context;
};

struct mover;

/*
 * Connects. A mover has a connection to itself, because one that stalls is blocklisted by the mover
 * that takes over; after -ESHUTDOWN, close it and open another.
 */
int mover_open(const struct config *config, struct mover **mover);
void mover_close(struct mover *mover);
DEFINE_AUTO(mover, mover_close)
/* The mover's connection, which lasts until it is closed. */
struct cluster *mover_cluster(struct mover *mover);

/*
 * Carries out a move, or resumes it if the same one is unfinished. 0 means that it ran to its end,
 * possibly with leftovers. -EBUSY if the tenant has another move, or a live mover; -ENOSPC or
 * -EDQUOT if the target is full; -ECANCELED if someone cancelled it.
 */
int mover_run(struct mover *mover, const struct move_request *request,
              const struct move_options *options, struct move_report *report);
/* Resumes the tenant's unfinished move. -ENOENT if it has none. */
int mover_resume(struct mover *mover, const char *path, const struct move_options *options,
                 struct move_report *report);
/*
 * Cancels the tenant's move, whether or not a mover is at work on it, and returns when it is over.
 * Before the switch that undoes it. Afterwards, it spares the images that have not been started.
 */
int mover_cancel(struct mover *mover, const char *path, const struct move_options *options,
                 struct move_report *report);

/* The unfinished moves: an array of {"tenant", "to", "state", "started", "mover"}. */
int moves_list(struct cluster *cluster, json_t **moves);
/* The same, but "mover" is null unless it answers. One that has just died costs two seconds. */
int moves_list_probed(struct cluster *cluster, json_t **moves);

/* For move_options.progress, with a zeroed `struct progress` (output.h) as its context. */
bool move_show_progress(const struct move_report *report, void *progress);
void move_report_print(const struct move_report *report);
json_t *move_report_to_json(const struct move_report *report);
void move_report_clear(struct move_report *report);

/* `AUTO_MOVE_REPORT struct move_report report = {0};` */
#define AUTO_MOVE_REPORT CLEANUP(move_report_clear)

/* `tenantry move`, for the plugin's table of commands. */
extern const struct command move_command;
