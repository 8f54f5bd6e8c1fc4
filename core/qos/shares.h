/* Weighted max-min fairness down the tenant tree, with reservations and limits. */
#pragma once

#include "core/tree.h"

/* What an operator sets on an image or a tenant. 0 means unset: weight 1, no reserve, no limit. */
struct qos_policy {
    double weight;
    double reserve; /* standard operations a second, as are all rates; see terms.h */
    double limit;
};

struct qos_claim {
    uint32_t tenant; /* its node of the tree; TREE_ROOT for an image of no tenant */
    struct qos_policy policy;
    double demand; /* may be INFINITY */
    double share;  /* the result */
};

/*
 * Divides `budget`, which may be INFINITY, among the claims. `tenants` has a policy for each node
 * of `tree`. At every node, the child tenants and the node's own images compete as equals.
 *
 * A share is what the claim may take: min(demand, share) adds up to the budget unless less is
 * wanted or allowed, and a modest claim's share says how far it could grow. A reserve is a minimum,
 * not an extra; it holds through the ancestors, and all reserves shrink alike if they do not fit.
 * A limit beats a reserve. Claims without demand get nothing.
 */
void qos_divide(const struct tree *tree, const struct qos_policy *tenants, double budget,
                struct qos_claim *claims, size_t count);

/* The weight, or 1 if it is unset. */
double qos_weight(const struct qos_policy *policy);
/* The limit, or INFINITY if it is unset. */
double qos_limit(const struct qos_policy *policy);
