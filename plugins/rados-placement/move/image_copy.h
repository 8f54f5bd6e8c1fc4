/* The middle of an image's move: copying its data in the background, and verifying the copy. */
#pragma once

#include "plugins/rados-placement/move/move.h"
#include "plugins/rados-placement/protocol/migration.h"

/*
 * Executes a prepared migration and compares the two ends; -EILSEQ if they differ. The head can
 * only be compared if nobody has written to it since the handover: `untouched` says that nobody had
 * until now, and from now on this looks out for writers itself.
 */
int image_copy(struct move *move, const struct migration *migration, bool untouched,
               uint64_t *bytes);
