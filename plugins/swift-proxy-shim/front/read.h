/* GET, HEAD and OPTIONS: served by one cluster that is believed, or the next if that one fails. */
#pragma once

#include "plugins/swift-proxy-shim/front/reply.h"

/* Streams a long answer to the client, and leaves a short one in `reply`. */
void read_serve(struct visit *visit, const struct request *request, struct reply *reply);
/* Leaves the whole answer in `reply`: for documents that the shim reads in the client's name. */
void read_whole(struct visit *visit, const struct request *request, struct reply *reply);
