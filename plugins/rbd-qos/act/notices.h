/* Telling an image's clients to reload its header, without ever waiting for one of them. */
#pragma once

#include "plugins/common/ceph/cluster.h"

/* Those under way. Any thread may use it. */
struct notices;

struct notices *notices_new(struct cluster *cluster);
/* Waits for the last ones, which a hung client prolongs to a second. */
void notices_free(struct notices *notices);
DEFINE_AUTO(notices, notices_free)

/* Sends one. It reaches the OSD before anything that this process later does to the header. */
int notices_send(struct notices *notices, rados_ioctx_t io, const char *id);
