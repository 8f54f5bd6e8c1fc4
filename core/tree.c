/* The tenant tree, as an array of nodes and one hash index over all (parent, name) pairs. */
#include "core/tree.h"

#include <string.h>

#include "core/base/map.h"
#include "core/base/text.h"

static uint32_t *probe(const struct tree *tree, uint32_t parent, const char *name)
{
    size_t mask = tree->index_size - 1;
    for (size_t i = hash_bytes(name, strlen(name), (uint64_t)parent << 32) & mask;;
         i = (i + 1) & mask) {
        const struct tree_node *node = &tree->nodes[tree->index[i]];
        if (!tree->index[i] || (node->parent == parent && strcmp(node->name, name) == 0))
            return &tree->index[i];
    }
}

static void rebuild_index(struct tree *tree, size_t size)
{
    free(tree->index);
    tree->index = must_alloc(size, sizeof *tree->index);
    tree->index_size = size;
    for (uint32_t i = 1; i < tree->count; i++)
        *probe(tree, tree->nodes[i].parent, tree->nodes[i].name) = i;
}

struct tree *tree_new(void)
{
    struct tree *tree = NEW(struct tree);
    *APPEND(tree->nodes, tree->count, tree->capacity) = (struct tree_node){
        .name = must_copy(""),
        .parent = TREE_NONE,
        .first_child = TREE_NONE,
        .next_sibling = TREE_NONE,
    };
    rebuild_index(tree, 16);
    return tree;
}

void tree_free(struct tree *tree)
{
    if (!tree)
        return;
    for (size_t i = 0; i < tree->count; i++)
        free(tree->nodes[i].name);
    free(tree->nodes);
    free(tree->index);
    free(tree);
}

/* What is wrong with one name of a path, or NULL. */
static const char *name_fault(const char *name)
{
    AUTO_BUFFER struct buffer printable = {0};
    text_add_printable(&printable, name);

    if (!*name)
        return "has an empty name";
    if (strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
        return "has \".\" or \"..\" as a name";
    if (strcmp(buffer_text(&printable), name) != 0)
        return "has a control character, or is not UTF-8";
    return strlen(name) > TREE_NAME_MAX ? "has a name longer than 255 bytes" : NULL;
}

int tree_clean_path(const char *path, char **clean)
{
    if (strlen(path) > TREE_PATH_MAX)
        return fail(-EINVAL, "tenant path \"%.40s...\" is longer than %d bytes", path,
                    TREE_PATH_MAX);

    AUTO_FREE char *copy = must_copy(path);
    char *rest = text_trim(copy);
    rest += *rest == '/';
    if (text_ends_with(rest, "/"))
        rest[strlen(rest) - 1] = '\0';

    AUTO_BUFFER struct buffer result = {0};
    for (int depth = 1; rest; depth++) {
        const char *name = text_trim(strsep(&rest, "/"));
        const char *fault = name_fault(name);
        if (fault)
            return fail(-EINVAL, "tenant path \"%s\" %s", path, fault);
        if (depth > TREE_DEPTH_MAX)
            return fail(-EINVAL, "tenant path \"%s\" is deeper than %d levels", path,
                        TREE_DEPTH_MAX);
        if (depth > 1)
            buffer_add_char(&result, '/');
        buffer_add_text(&result, name);
    }
    *clean = buffer_take(&result);
    return 0;
}

uint32_t tree_add_child(struct tree *tree, uint32_t parent, const char *name)
{
    if (tree->count * 2 >= tree->index_size)
        rebuild_index(tree, tree->index_size * 4);

    uint32_t *slot = probe(tree, parent, name);
    if (!*slot) {
        struct tree_node child = {
            .name = must_copy(name),
            .parent = parent,
            .first_child = TREE_NONE,
            .next_sibling = tree->nodes[parent].first_child,
            .depth = tree->nodes[parent].depth + 1,
        };
        *slot = (uint32_t)tree->count;
        tree->nodes[parent].first_child = *slot;
        *APPEND(tree->nodes, tree->count, tree->capacity) = child;
    }
    return *slot;
}

int tree_add(struct tree *tree, const char *path, uint32_t *node)
{
    AUTO_FREE char *clean = NULL;
    int rc = tree_clean_path(path, &clean);
    if (rc < 0)
        return rc;

    *node = TREE_ROOT;
    for (char *rest = clean; rest;)
        *node = tree_add_child(tree, *node, strsep(&rest, "/"));
    return 0;
}

uint32_t tree_find_child(const struct tree *tree, uint32_t parent, const char *name)
{
    uint32_t child = *probe(tree, parent, name);
    return child ? child : TREE_NONE;
}

uint32_t tree_find(const struct tree *tree, const char *path)
{
    AUTO_FREE char *copy = must_copy(path);
    uint32_t node = TREE_ROOT;
    for (char *rest = *copy ? copy : NULL; rest && node != TREE_NONE;)
        node = tree_find_child(tree, node, strsep(&rest, "/"));
    return node;
}

char *tree_path(const struct tree *tree, uint32_t node)
{
    size_t end = 0;
    for (uint32_t at = node; at != TREE_ROOT; at = tree->nodes[at].parent)
        end += strlen(tree->nodes[at].name) + (at != node);

    char *path = must_alloc(end + 1, 1);
    for (uint32_t at = node; at != TREE_ROOT; at = tree->nodes[at].parent) {
        size_t length = strlen(tree->nodes[at].name);
        end -= length;
        memcpy(path + end, tree->nodes[at].name, length);
        if (end)
            path[--end] = '/';
    }
    return path;
}

uint32_t tree_common_ancestor(const struct tree *tree, uint32_t a, uint32_t b)
{
    while (a != b) {
        if (a > b)
            a = tree->nodes[a].parent;
        else
            b = tree->nodes[b].parent;
    }
    return a;
}

uint32_t tree_distance(const struct tree *tree, uint32_t a, uint32_t b)
{
    const struct tree_node *nodes = tree->nodes;
    return nodes[a].depth + nodes[b].depth - 2 * nodes[tree_common_ancestor(tree, a, b)].depth;
}

void tree_sum(const struct tree *tree, uint64_t *values)
{
    for (size_t i = tree->count - 1; i > 0; i--)
        values[tree->nodes[i].parent] += values[i];
}

static int by_name_descending(const void *a, const void *b, void *context)
{
    const struct tree_node *nodes = context;
    return strcmp(nodes[*(const uint32_t *)b].name, nodes[*(const uint32_t *)a].name);
}

uint32_t *tree_order(const struct tree *tree)
{
    uint32_t *order = must_alloc(tree->count, sizeof *order);
    AUTO_FREE uint32_t *stack = must_alloc(tree->count, sizeof *stack);
    size_t listed = 0, top = 0;

    stack[top++] = TREE_ROOT;
    while (top) {
        uint32_t node = stack[--top];
        order[listed++] = node;
        size_t first = top;
        for (uint32_t child = tree->nodes[node].first_child; child != TREE_NONE;
             child = tree->nodes[child].next_sibling)
            stack[top++] = child;
        qsort_r(stack + first, top - first, sizeof *stack, by_name_descending, tree->nodes);
    }
    return order;
}
