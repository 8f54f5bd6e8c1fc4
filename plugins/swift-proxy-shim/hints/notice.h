/*
 * Repair's notice that it is writing to some clusters. It keeps other repairers out, turns reads
 * away from those clusters, and makes every instance check its writes to them afterwards. Repair
 * writes to a cluster, and removes hints that name it as missed, only under a notice that names it.
 */
#pragma once

#include "plugins/swift-proxy-shim/cluster/mirror.h"

struct notice;

/*
 * Posts the notice on the `reachable` clusters, which must include `targets`, and waits until
 * every instance has seen it: a little over a second. Read the hints only after that. -EBUSY if
 * another repairer is at work: try again after a random pause. A task renews the notice whenever
 * this thread waits, so sleep with task_sleep() while you hold it.
 */
int notice_post(struct mirror *mirror, cluster_set reachable, cluster_set targets,
                struct notice **notice);

/* False once a renewal has failed or come too late. Ask just before committing each write. */
bool notice_holds(const struct notice *notice);

/* Removes and frees it, even on an interrupted loop. Writes that only the targets can take wait. */
void notice_withdraw(struct notice *notice);
DEFINE_AUTO(notice, notice_withdraw)
