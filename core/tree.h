/*
 * The tenant tree: its shape and its names, and nothing else.
 *
 * Nodes are numbered from 0, the nameless root, and a parent always has a lower number than its
 * children. So users keep what they know about nodes in arrays of their own, a loop upwards through
 * the numbers goes top-down, a loop downwards goes bottom-up, and nothing needs to recurse.
 */
#pragma once

#include <stdint.h>

#include "core/base/memory.h"

#define TREE_ROOT 0U
#define TREE_NONE UINT32_MAX

/* Limits on paths that users write. Trees built with tree_add_child() may be deeper. */
enum {
    TREE_NAME_MAX = 255,
    TREE_PATH_MAX = 1024,
    TREE_DEPTH_MAX = 32,
};

struct tree_node {
    char *name;
    uint32_t parent;       /* TREE_NONE for the root */
    uint32_t first_child;  /* the newest; TREE_NONE for a leaf */
    uint32_t next_sibling; /* the next older one, or TREE_NONE */
    uint32_t depth;        /* 0 for the root */
};

/* Read `nodes` and `count` freely. Adding a node may move the array. */
struct tree {
    struct tree_node *nodes;
    size_t count;
    size_t capacity;
    uint32_t *index; /* hash of (parent, name) to node; 0 is a free slot */
    size_t index_size;
};

struct tree *tree_new(void);
void tree_free(struct tree *tree);
DEFINE_AUTO(tree, tree_free)

/*
 * Checks a path such as "gold/eu/acme" and gives its canonical form, which the caller frees: no
 * outer slashes, no white space around names. -EINVAL for an empty name, "." or "..", a control
 * character, malformed UTF-8, or a limit exceeded.
 */
int tree_clean_path(const char *path, char **clean);

/* Finds or adds the node at `path`, and its ancestors. A path that is not valid adds nothing. */
int tree_add(struct tree *tree, const char *path, uint32_t *node);
/* Finds or adds one child. The name is not checked. */
uint32_t tree_add_child(struct tree *tree, uint32_t parent, const char *name);

/* The node at a canonical path, or TREE_NONE. "" is the root. */
uint32_t tree_find(const struct tree *tree, const char *path);
uint32_t tree_find_child(const struct tree *tree, uint32_t parent, const char *name);

/* The node's path. The caller frees it. */
char *tree_path(const struct tree *tree, uint32_t node);
/* The deepest node that has both `a` and `b` in its subtree. */
uint32_t tree_common_ancestor(const struct tree *tree, uint32_t a, uint32_t b);
/* The number of edges between two nodes. */
uint32_t tree_distance(const struct tree *tree, uint32_t a, uint32_t b);
/* Turns each node's own value into the total of its subtree, in place. */
void tree_sum(const struct tree *tree, uint64_t *values);
/* All `count` nodes, depth first, siblings by name: the order to list them in. The caller frees. */
uint32_t *tree_order(const struct tree *tree);
