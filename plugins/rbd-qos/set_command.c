/* `qos set`: an image's weight, reserve and limit. */
#include <strings.h>

#include "plugins/common/ceph/tenants.h"
#include "plugins/common/log.h"
#include "plugins/common/output.h"
#include "plugins/common/rate.h"
#include "plugins/rbd-qos/commands.h"
#include "plugins/rbd-qos/image_name.h"

struct request {
    bool weight, reserve, limit; /* which of the terms were given */
    struct qos_terms terms;
};

static int parse_rate_flag(const struct invocation *call, const char *name, uint64_t *iops,
                           uint64_t *bytes)
{
    const char *text = flag_text(call, name);

    if (text && parse_rate(text, iops, bytes) < 0)
        return fail_context(COMMAND_MISUSED, "--%s", name);
    return 0;
}

static int parse_request(const struct invocation *call, struct request *request)
{
    struct qos_terms *terms = &request->terms;
    const char *weight = flag_text(call, "weight");
    int rc = 0;

    *request = (struct request){weight, flag_text(call, "reserve"), flag_text(call, "limit")};
    if (!request->weight && !request->reserve && !request->limit)
        return misuse("give at least one of --weight, --reserve and --limit");
    if (weight && strcasecmp(weight, "none") != 0) {
        rc = flag_number(call, "weight", &terms->weight);
        if (rc == 0 && terms->weight == 0)
            rc = misuse("--weight must be above 0; \"none\" clears it");
    }
    if (rc == 0)
        rc = parse_rate_flag(call, "reserve", &terms->reserve_iops, &terms->reserve_bytes);
    if (rc == 0)
        rc = parse_rate_flag(call, "limit", &terms->limit_iops, &terms->limit_bytes);
    if (rc == 0 && qos_terms_check(terms) < 0)
        rc = COMMAND_MISUSED;
    return rc;
}

static void edit_terms(struct qos_terms *terms, const void *context)
{
    const struct request *request = context;

    if (request->weight)
        terms->weight = request->terms.weight;
    if (request->reserve) {
        terms->reserve_iops = request->terms.reserve_iops;
        terms->reserve_bytes = request->terms.reserve_bytes;
    }
    if (request->limit) {
        terms->limit_iops = request->terms.limit_iops;
        terms->limit_bytes = request->terms.limit_bytes;
    }
}

static void warn_if_ungoverned(const struct invocation *call, struct cluster *cluster,
                               const char *pool)
{
    AUTO(catalog) *book = NULL;
    AUTO_POOL struct pool record = {0};

    if (strings_contain(config_list(config_main(call->config), "tenantry qos pools"), pool))
        return;
    if (catalog_open(cluster, NULL, TENANTS_BOOK, &book) == 0 &&
        pool_fetch(book, pool, &record, NULL) == -ENOENT)
        log_warning("this has no effect until \"tenantry qos pools\" lists \"%s\"", pool);
}

static int run_set(struct invocation *call)
{
    AUTO_FREE char *name = must_copy(call->operands.items[0]);
    AUTO(cluster) *cluster = NULL;
    struct image_spec image;
    struct request request;
    struct qos_terms terms;
    int rc = image_name_parse(name, &image);

    if (rc == 0)
        rc = parse_request(call, &request);
    if (rc == 0)
        rc = cluster_connect(call->config, true, &cluster);
    if (rc == 0)
        rc = image_qos_update(cluster, &image, edit_terms, &request);
    if (rc == 0)
        rc = image_qos_get(cluster, &image, &terms);
    if (rc != 0)
        return rc;
    warn_if_ungoverned(call, cluster, image.pool);

    AUTO_FREE char *words = terms_describe(&terms);

    if (call->json)
        print_json(json_pack("{s:o, s:o, s:o, s:o}", "pool", json_from_text(image.pool),
                             "namespace", json_from_text(image.namespace), "image",
                             json_from_text(image.name), "terms", qos_terms_to_json(&terms)));
    else
        print_line("%s: %s", call->operands.items[0], words);
    return 0;
}

const struct command qos_set_command = {
    .name = "qos set",
    .operands = "POOL/[NAMESPACE/]IMAGE",
    .summary = "Set an image's weight, reserve or limit",
    .details =
        "The change takes effect within seconds, also while the image is in use. A RATE is\n"
        "operations a second (500), bytes a second (50M), or both (500,50M). \"none\" clears "
        "any of\nthe three. For a tenant, use \"tenantry tenant set\".",
    .example = "tenantry qos set rbd/database --weight 3 --reserve 500",
    .flags =
        (const struct flag[]){
            {"weight", "N", "Its part of a busy cluster, against its tenant's other images (1)"},
            {"reserve", "RATE", "What it gets before weights count"},
            {"limit", "RATE", "What it may not exceed, even on a quiet cluster"},
            {0},
        },
    .run = run_set,
};
