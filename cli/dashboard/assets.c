/* The assembler includes the files as they are, so they need no build step. */
#include "cli/dashboard/assets.h"

#include "core/base/text.h"

#define EMBED(symbol, file)                                                                        \
    __asm__(".pushsection .rodata\n" #symbol ": .incbin \"" DASHBOARD_FOLDER "/" file "\"\n"       \
            ".byte 0\n.popsection");                                                               \
    extern const char symbol[] __attribute__((visibility("hidden")))

EMBED(dashboard_page, "index.html");
EMBED(dashboard_style, "style.css");
EMBED(dashboard_script, "dashboard.js");

static const struct asset assets[] = {
    {"/", "text/html; charset=utf-8", dashboard_page},
    {"/style.css", "text/css; charset=utf-8", dashboard_style},
    {"/dashboard.js", "text/javascript; charset=utf-8", dashboard_script},
};

const struct asset *asset_find(const char *path)
{
    for (size_t i = 0; i < COUNT_OF(assets); i++)
        if (text_equal(path, assets[i].path))
            return &assets[i];
    return NULL;
}
