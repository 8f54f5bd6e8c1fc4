/* v1 logins, and the tokens that a client's requests then carry to each cluster. */
#pragma once

#include "plugins/swift-proxy-shim/front/reply.h"

/* Logs the client in to every cluster that is up, and answers with one sealed token. */
void login_serve(struct visit *visit, const struct request *request, struct reply *reply);

/* The cluster's token for a visit with a ticket, valid until the next wait; NULL if it has none. */
const char *login_token(const struct visit *visit, const struct cluster *cluster);
/* Logs the ticket's user in to that cluster again. -EACCES if it refuses them. Waits. */
int login_renew(struct visit *visit, struct cluster *cluster);
void login_forget_all(struct shim *shim);
