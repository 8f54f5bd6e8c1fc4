/*
 * What repair keeps on each cluster, in a container of the service identity: the accounts that the
 * mirror serves, which Swift cannot list, and how far each walk has come. Everything here waits.
 */
#pragma once

#include <jansson.h>

#include "plugins/swift-proxy-shim/repair/job.h"

#define RECORD_CONTAINER "tenantry-repair"
#define RECORD_VERSION   1
#define RECORD_ACCOUNT   "account/"
#define RECORD_WALK      "walk/"

/* Appends what follows `prefix` in the name of each record on any reachable cluster, sorted. */
int records_list(struct job *job, const char *prefix, struct strings *names);
/* -ENOENT if the cluster does not have it, and otherwise as json_parse_record(). */
int record_read(struct cluster *cluster, const char *name, json_t **record);
/* These two act on every reachable cluster, and stop at the first that fails. */
int record_write(struct job *job, const char *name, const json_t *record);
int record_remove(struct job *job, const char *name);

/* Records that the mirror serves this account. */
int record_account(struct job *job, const char *account);
/* Gives every reachable cluster the accounts that any has on record. */
int records_share_accounts(struct job *job);
/* The same for any kind of record whose name says all. */
int records_share(struct job *job, const char *prefix);
