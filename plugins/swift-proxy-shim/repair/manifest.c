/* Each segment keeps its ETag and size, so that the target checks it has the very same ones. */
#include "plugins/swift-proxy-shim/repair/manifest.h"

#include <string.h>

#include "plugins/common/json.h"

static void copy_member(json_t *to, const json_t *from, const char *name, const char *stored_name)
{
    json_t *value = json_object_get(from, name);

    if (!value)
        value = json_object_get(from, stored_name);
    if (value)
        json_object_set(to, name, value);
}

int manifest_for_upload(const char *bytes, size_t length, struct buffer *upload,
                        struct strings *segments)
{
    json_auto_t *stored = json_loadb(bytes, length, 0, NULL);
    json_auto_t *entries = json_array();

    if (!json_is_array(stored))
        return fail(-EBADMSG, "its manifest is not a list of segments");
    for (size_t i = 0; i < json_array_size(stored); i++) {
        const json_t *segment = json_array_get(stored, i);
        json_t *entry = json_object();

        json_array_append_new(entries, entry);
        if (json_text_at(segment, "data")) {
            copy_member(entry, segment, "data", "data");
            continue;
        }
        copy_member(entry, segment, "path", "name");
        copy_member(entry, segment, "etag", "hash");
        copy_member(entry, segment, "size_bytes", "bytes");
        copy_member(entry, segment, "range", "range");

        const char *path = json_text_at(entry, "path");
        if (!path)
            return fail(-EBADMSG, "segment %zu of its manifest has no name", i + 1);
        strings_add(segments, path + strspn(path, "/"));
    }

    AUTO_FREE char *text = json_to_text(entries);
    buffer_add_text(upload, text);
    return 0;
}
