/* Gathering what is known about a path from the clusters, and keeping its hints. All of it waits.
 */
#pragma once

#include "plugins/swift-proxy-shim/repair/job.h"

/*
 * Reads the hints on `path`, which must outlive the dossier. `trees` keeps what is found on
 * accounts and containers for other paths to use: free it with dossier_forget_trees().
 */
int dossier_open(struct job *job, struct map *trees, const struct path *path,
                 struct dossier *dossier);
/* Reads, or reads again, the copy on every reachable cluster. -EIO if one does not answer. */
int dossier_inspect(struct job *job, struct dossier *dossier);
void dossier_free(struct dossier *dossier);
#define AUTO_DOSSIER CLEANUP(dossier_free)
void dossier_forget_trees(struct map *trees);

/*
 * Stores a hint that `target` is wrong and the remedy's source right. It ranks before every hint
 * that a client's write has left or will leave, so it can never outvote one.
 */
int dossier_accuse(struct job *job, struct dossier *dossier, const struct remedy *remedy,
                   unsigned target);

/*
 * Takes the clusters that are `right` out of the path's hints, oldest first: its tree hints if
 * `trees`, and else all the others. A hint that still names another cluster is stored anew.
 */
int dossier_settle(struct job *job, struct dossier *dossier, cluster_set right, bool trees);
