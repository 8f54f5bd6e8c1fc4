/* An image as operators name it: POOL/IMAGE, or POOL/NAMESPACE/IMAGE. */
#pragma once

#include "plugins/common/ceph/image_qos.h"

/* Cuts `text` up in place. COMMAND_MISUSED if it is not such a name. */
int image_name_parse(char *text, struct image_spec *image);

/* The name of an image in the daemon's status. The caller frees it. */
char *image_name_in(const json_t *row);

/* "weight 3; reserve none; limit 500 iops". The caller frees it. */
char *terms_describe(const struct qos_terms *terms);
