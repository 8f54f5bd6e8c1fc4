/* Measures RBD images as `rbd du` does, without disturbing whoever has them open. */
#pragma once

#include "plugins/rados-placement/usage/pace.h"
#include "plugins/rados-placement/usage/usage.h"

/* Adds the images of the namespace that `io` is set to, and those in its trash, to `holding`. */
int images_measure(rados_ioctx_t io, struct pace *pace, struct holding *holding);
