/*
 * Finds the best bin for a group that needs one. Pricing every bin would be quadratic, so the bins
 * stand in a row, in the order of their tenants in the tree, and only the nearest few with room on
 * either side are priced. With few bins, that is all of them.
 */
#pragma once

#include "core/placement/group.h"
#include "core/placement/rooms.h"

/* A group that is looking for a bin. */
struct guest {
    struct group group;
    uint32_t root; /* a node that has all its tenants below */
};

struct host {
    struct group content;
    struct members members; /* sorted; those that it had when the survey was made */
    uint32_t slot;          /* in the row */
    uint32_t last_arrival;  /* counted from 1; 0 for none */
    bool retired;           /* takes nothing more */
};

struct arrival {
    struct guest guest;
    uint32_t bin;
    uint32_t previous;   /* in the same bin */
    struct group before; /* the bin's content */
};

struct hosts {
    struct packing *packing;
    struct members placed;  /* every piece that had a bin, sorted */
    uint32_t *member_store; /* the same, bin by bin */
    struct host *all;       /* by bin */
    size_t count, capacity;
    size_t active;      /* bins that are neither closed nor drained */
    uint64_t total;     /* what those have to hold */
    struct ranked *row; /* the position of each surveyed bin's middle member, and the bin */
    size_t surveyed;    /* bins opened since follow in the row, in the slot of their own number */
    struct rooms rooms; /* by slot, up to AF */
    struct arrival *arrivals;
    size_t arrival_count, arrival_capacity;
};

/* The answer of hosts_find(). */
struct offer {
    uint32_t bin; /* NO_POOL for a new one */
    double price; /* INFINITY if there is no bin at all */
};

enum welcome {
    WELCOME_ANYWHERE,
    WELCOME_IN_OPEN_BINS, /* no bin may be opened */
    WELCOME_AS_NEWCOMER,  /* if it is small, it may also join its kin between AF and RF */
};

struct hosts *hosts_survey(struct packing *packing);
void hosts_free(struct hosts *hosts);
DEFINE_AUTO(hosts, hosts_free)

struct offer hosts_find(const struct hosts *hosts, struct guest guest, enum welcome welcome);
/* Takes up an offer, and gives its bin. The caller moves the pieces. -ENOSPC if there was none. */
int hosts_book(struct hosts *hosts, struct guest guest, struct offer offer, uint32_t *bin);
/* Cancels the latest bookings, until `arrival_count` of them are left. */
void hosts_cancel(struct hosts *hosts, size_t arrival_count);
/* Stops a bin from being offered, or lets it be again. */
void hosts_retire(struct hosts *hosts, uint32_t bin, bool retired);

/* What a bin would hold without some of its own members. */
struct group hosts_remainder(const struct hosts *hosts, uint32_t bin, struct guest leaving);
/* Brings a bin's members and content up to date after some have left. It must have no arrivals. */
void hosts_recount(struct hosts *hosts, uint32_t bin);

/* Whether a group is so small that it makes no difference to how full a bin is. */
bool hosts_is_small(const struct hosts *hosts, uint64_t size);
