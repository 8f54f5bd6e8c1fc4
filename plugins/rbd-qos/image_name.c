/* Reading an image's name, and putting its terms in words. */
#include "plugins/rbd-qos/image_name.h"

#include <string.h>

#include "plugins/common/command.h"
#include "plugins/common/rate.h"

int image_name_parse(char *text, struct image_spec *image)
{
    char *first = strchr(text, '/');
    char *last = strrchr(text, '/');

    if (!first || first == text || !last[1] || (first != last && strchr(first + 1, '/') != last))
        return misuse("\"%s\" is not POOL/IMAGE or POOL/NAMESPACE/IMAGE; for a tenant, use "
                      "\"tenantry tenant set\"",
                      text);
    if (strchr(last, '@'))
        return misuse("\"%s\" is a snapshot; name its image", text);
    *first = *last = '\0';
    *image = (struct image_spec){text, first == last ? "" : first + 1, last + 1};
    return 0;
}

char *image_name_in(const json_t *row)
{
    static const char *const keys[] = {"pool", "namespace", "image"};
    AUTO_STRINGS struct strings parts = {0};

    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        const char *part = json_text_at(row, keys[i]);

        if (part && *part)
            strings_add(&parts, part);
    }
    return strings_join(&parts, "/");
}

char *terms_describe(const struct qos_terms *terms)
{
    AUTO_FREE char *reserve = format_rate(terms->reserve_iops, terms->reserve_bytes);
    AUTO_FREE char *limit = format_rate(terms->limit_iops, terms->limit_bytes);

    return must_format("weight %g; reserve %s; limit %s", terms->weight > 0 ? terms->weight : 1,
                       *reserve ? reserve : "none", *limit ? limit : "none");
}
