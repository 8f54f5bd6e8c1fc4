/* `tenantry settings`: the table of settings, as the Markdown of docs/configuration.md. */
#include <stdio.h>

#include "cli/commands.h"
#include "plugins/common/json.h"
#include "plugins/common/settings.h"

static const char *const type_names[] = {
    [SETTING_TEXT] = "text",     [SETTING_LIST] = "list",         [SETTING_CHOICE] = "choice",
    [SETTING_SWITCH] = "switch", [SETTING_COUNT] = "count",       [SETTING_NUMBER] = "number",
    [SETTING_SIZE] = "size",     [SETTING_DURATION] = "duration",
};

static char *section_of(const struct setting *row)
{
    return row->kind ? must_format("tenantry.%s.NAME", row->kind) : must_copy("client.tenantry");
}

static json_t *row_to_json(const struct setting *row)
{
    AUTO_FREE char *section = section_of(row);
    return json_pack("{s:s, s:s, s:s, s:s?, s:s?, s:f, s:o?, s:s}", "section", section, "key",
                     row->key, "type", type_names[row->type], "default", row->fallback, "choices",
                     row->choices, "min", row->min, "max",
                     row->max > 0 ? json_real(row->max) : NULL, "help", row->help);
}

static void print_row(const struct setting *row)
{
    printf("| `%s` | %s", row->key, type_names[row->type]);
    if (row->choices)
        printf(": %s", row->choices);
    if (row->max > 0)
        printf(", %.15g to %.15g", row->min, row->max);
    else if (row->min > 0)
        printf(", from %.15g", row->min);
    printf(row->fallback ? " | `%s` | %s |\n" : " | %s| %s |\n", row->fallback ? row->fallback : "",
           row->help);
}

static void print_section(const struct setting *first)
{
    AUTO_FREE char *section = section_of(first);
    printf("\n## [%s]\n\n| Key | Type | Default | Meaning |\n|---|---|---|---|\n", section);
    for (const struct setting *row = first; row; row = setting_next(row))
        if (text_equal(row->kind, first->kind))
            print_row(row);
}

static int run(struct invocation *call)
{
    json_auto_t *rows = json_array();
    AUTO_STRINGS struct strings printed = {0};
    for (const struct setting *row = NULL; (row = setting_next(row));) {
        const char *kind = row->kind ? row->kind : "";
        if (call->json) {
            json_array_append_new(rows, row_to_json(row));
        } else if (!strings_contain(&printed, kind)) {
            strings_add(&printed, kind);
            print_section(row);
        }
    }
    if (call->json)
        print_json(json_incref(rows));
    return 0;
}

const struct command settings_command = {
    .name = "settings",
    .summary = "Describe every setting that there is",
    .example = "tenantry settings --format json",
    .standalone = true,
    .run = run,
};
