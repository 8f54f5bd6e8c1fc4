/*
 * The decision at the heart of repair: given the hints on a path and each cluster's copy of it,
 * what must be done to one cluster, and from which other. Pure. docs/swift-repair.md states the
 * rules for operators.
 */
#pragma once

#include "plugins/swift-proxy-shim/hints/hint.h"

struct standing {
    cluster_set all;
    cluster_set reachable;
    cluster_set unfilled;
    cluster_set authority; /* wins where no hint says who is right; may be empty */
};

/* All that is known about one path. */
struct dossier {
    const struct path *path;
    struct hint_key key;
    struct hints hints;               /* on exactly this path, oldest first, each once */
    struct strings names;             /* theirs, in step */
    struct hint_detail *details;      /* in step; zeroed where the decision does not need one */
    struct hints trees;               /* the tree hints on what contains it */
    struct copy copies[MAX_CLUSTERS]; /* of every reachable cluster */
    cluster_set damaged;              /* their bytes do not match their ETag */
    cluster_set just_written;         /* by this repair, since it read the hints */
    double now;                       /* since 1970 */
};

enum action {
    ACTION_NONE,
    ACTION_WAIT, /* for a cluster that is down, or that must itself be mended first */
    ACTION_COPY, /* the object, or create the account or container */
    ACTION_METADATA,
    ACTION_DELETE,
};

struct remedy {
    enum action action;
    unsigned source; /* for ACTION_COPY and ACTION_METADATA */
    /* Whether the target is disbelieved already. If not, a hint must be stored before acting. */
    bool hinted;
    /* For an account or container: the headers to take from the source, set or not. */
    struct strings fields;
    const char *reason; /* for ACTION_WAIT */
};

/* One step. Metadata that comes from several clusters takes one for each. */
struct remedy remedy_for(const struct dossier *dossier, const struct standing *standing,
                         unsigned target);
void remedy_free(struct remedy *remedy);
#define AUTO_REMEDY CLEANUP(remedy_free)

/* The reachable clusters whose remedy is anything but ACTION_NONE. */
cluster_set remedy_wanted_by(const struct dossier *dossier, const struct standing *standing);
/* The word for what a remedy mends; see struct finding. */
const char *remedy_problem(const struct dossier *dossier, const struct remedy *remedy,
                           unsigned target);
/* Whether a POST to an object replaces this header, whatever the object's content is. */
bool remedy_posts_header(const struct path *path, const char *name);
