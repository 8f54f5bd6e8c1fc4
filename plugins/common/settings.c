/* Walks the table of settings, and checks a value against its row. */
#include "plugins/common/settings.h"

#include <strings.h>

#include "core/base/text.h"
#include "core/base/units.h"

static const struct setting *const groups[] = {
    general_settings, placement_settings, qos_settings,
    swift_settings,   docker_settings,    sla_settings,
};

const struct setting *setting_next(const struct setting *previous)
{
    if (previous && previous[1].key)
        return previous + 1;

    bool passed = !previous;
    for (size_t i = 0; i < COUNT_OF(groups); i++) {
        for (const struct setting *row = groups[i]; row->key; row++) {
            if (passed)
                return row;
            passed = row == previous;
        }
    }
    return NULL;
}

const struct setting *setting_find(const char *kind, const char *key)
{
    const struct setting *row = NULL;
    while ((row = setting_next(row)))
        if (text_equal(row->kind, kind) && text_equal(row->key, key))
            break;
    return row;
}

static int choose(const struct setting *setting, const char *word, struct strings *chosen)
{
    AUTO_STRINGS struct strings choices = {0};
    strings_split(&choices, setting->choices, ", ");
    for (size_t i = 0; i < choices.count; i++) {
        if (strcasecmp(choices.items[i], word) == 0) {
            strings_add(chosen, choices.items[i]);
            return 0;
        }
    }
    return fail(-EINVAL, "\"%s\" is not one of %s; did you mean \"%s\"?", word, setting->choices,
                strings_nearest(&choices, word));
}

static int parse_list(const struct setting *setting, const char *text, struct strings *list)
{
    AUTO_STRINGS struct strings words = {0};
    strings_split(setting->choices ? &words : list, text, ",; \t");
    for (size_t i = 0; i < words.count; i++) {
        int rc = choose(setting, words.items[i], list);
        if (rc < 0)
            return rc;
    }
    return 0;
}

static int parse_numeric(const struct setting *setting, const char *text,
                         struct setting_value *value)
{
    int rc;
    if (setting->type == SETTING_COUNT || setting->type == SETTING_SIZE) {
        rc = (setting->type == SETTING_SIZE ? parse_size : parse_count)(text, &value->count);
        value->number = (double)value->count;
    } else {
        rc = (setting->type == SETTING_DURATION ? parse_duration : parse_number)(text,
                                                                                 &value->number);
    }
    if (rc < 0)
        return rc;

    const char *unit = setting->type == SETTING_DURATION ? " s" : "";
    if (value->number < setting->min)
        return fail(-ERANGE, "\"%s\" is less than %.15g%s", text, setting->min, unit);
    if (setting->max > 0 && value->number > setting->max)
        return fail(-ERANGE, "\"%s\" is more than %.15g%s", text, setting->max, unit);
    return 0;
}

int setting_parse(const struct setting *setting, const char *text, struct setting_value *value)
{
    switch (setting->type) {
    case SETTING_TEXT:
        if (*text)
            strings_add(&value->words, text);
        return 0;
    case SETTING_LIST:
        return parse_list(setting, text, &value->words);
    case SETTING_CHOICE:
        return choose(setting, text, &value->words);
    case SETTING_SWITCH:
        return parse_switch(text, &value->on);
    default:
        return parse_numeric(setting, text, value);
    }
}
