/* Expands $name and ${name} as Ceph does for a client. */
#include "plugins/common/metavariables.h"

#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "core/base/text.h"

enum {
    EXPANSIONS_MAX = 256,
    EXPANDED_MAX = 1 << 20,
};

static bool add_builtin(const struct metavariables *scope, const char *name, struct buffer *out)
{
    if (text_equal(name, "cluster")) {
        buffer_add_text(out, scope->cluster);
    } else if (text_equal(name, "type")) {
        buffer_add_text(out, "client");
    } else if (text_equal(name, "id") || text_equal(name, "num")) {
        buffer_add_text(out, scope->id);
    } else if (text_equal(name, "name")) {
        buffer_printf(out, "client.%s", scope->id);
    } else if (text_equal(name, "pid")) {
        buffer_printf(out, "%d", getpid());
    } else if (text_equal(name, "home")) {
        const char *home = getenv("HOME");
        buffer_add_text(out, home ? home : "");
    } else if (text_equal(name, "host")) {
        char host[HOST_NAME_MAX + 1] = "";
        gethostname(host, sizeof host - 1);
        buffer_add(out, host, strcspn(host, "."));
    } else {
        return false;
    }
    return true;
}

/* The unexpanded value of another key, or NULL. Of Ceph's own defaults only run_dir is known. */
static const char *other_key(const struct metavariables *scope, const char *name)
{
    AUTO_FREE char *key = conf_normal_key(name);
    const struct conf_line *line = conf_lookup(scope->lines, scope->sections, key);
    if (line)
        return line->value;
    return text_equal(key, "run dir") ? "/var/run/ceph" : NULL;
}

/* Reads the name after a "$", and advances past it. The caller frees it. */
static char *read_name(const char **at)
{
    const char *start = *at + 1;
    if (*start == '{' && strchr(start, '}')) {
        *at = strchr(start, '}') + 1;
        return must_copy_bytes(start + 1, (size_t)(*at - start) - 2);
    }
    *at = start + strspn(start, "abcdefghijklmnopqrstuvwxyz_");
    return must_copy_bytes(start, (size_t)(*at - start));
}

int metavariables_expand(const struct metavariables *scope, const char *text, struct buffer *out)
{
    const char *pending[EXPANSIONS_MAX] = {text};
    size_t depth = 1, expansions = 1;

    while (depth) {
        const char **at = &pending[depth - 1];
        size_t plain = strcspn(*at, "$");
        buffer_add(out, *at, plain);
        *at += plain;
        if (!**at) {
            depth--;
            continue;
        }

        const char *dollar = *at;
        AUTO_FREE char *name = read_name(at);
        if (add_builtin(scope, name, out))
            continue;
        const char *value = other_key(scope, name);
        if (!value)
            buffer_add(out, dollar, (size_t)(*at - dollar));
        else if (++expansions > EXPANSIONS_MAX || out->length > EXPANDED_MAX)
            return fail(-ELOOP, "$%s refers to itself, or expands without end", name);
        else
            pending[depth++] = value;
    }
    return 0;
}
