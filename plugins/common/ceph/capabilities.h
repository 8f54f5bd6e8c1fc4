/* The cephx capabilities that the enabled plugins need. */
#pragma once

#include "plugins/common/config.h"
#include "plugins/common/json.h"

/* The `ceph auth` command that creates the key, or sets its capabilities. The caller frees it. */
char *capabilities_command(const struct config *config, bool create);

/*
 * The first needed clause that `caps`, an object as in `ceph auth get`, does not have, or NULL. It
 * knows "allow *", and otherwise compares text. The caller frees it.
 */
char *capabilities_missing(const struct config *config, const json_t *caps);
