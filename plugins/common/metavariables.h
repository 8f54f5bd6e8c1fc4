/* Ceph's metavariables: $cluster, $name, $host and the like, and $other_key. */
#pragma once

#include "core/base/buffer.h"
#include "plugins/common/conf_file.h"

struct metavariables {
    const char *cluster;
    const char *id;
    const struct conf_lines *lines; /* where other keys are looked up */
    const char *const *sections;
};

/* Appends `text` expanded. An unknown name stays as written. -ELOOP if keys refer to each other. */
int metavariables_expand(const struct metavariables *scope, const char *text, struct buffer *out);
