/* These records are apart from the ledger, which every instance lists several times a second. */
#include "plugins/swift-proxy-shim/repair/records.h"

#include <string.h>

#include "plugins/common/json.h"
#include "plugins/swift-proxy-shim/cluster/service.h"
#include "plugins/swift-proxy-shim/repair/listing.h"

#define RECORD_LIMIT ((size_t)1 << 20)

static struct service_request request_for(const struct cluster *cluster, const char *method,
                                          const char *name)
{
    return (struct service_request){
        method, {NULL, RECORD_CONTAINER, name}, .patience = 3 * cluster->timeout};
}

static int refused(const struct cluster *cluster, const char *method, int status)
{
    return status < 0 ? status
                      : fail_context(job_refused(cluster, method, status), RECORD_CONTAINER);
}

int records_list(struct job *job, const char *prefix, struct strings *names)
{
    AUTO_LISTING struct listing listing = {job, &(struct path){NULL, RECORD_CONTAINER}, prefix};
    int result = 0;

    while ((result = listing_next(&listing)) > 0 && text_starts_with(listing.name, prefix))
        strings_add(names, listing.name + strlen(prefix));
    return result < 0 ? result : 0;
}

int record_read(struct cluster *cluster, const char *name, json_t **record)
{
    struct service_request request = request_for(cluster, "GET", name);
    AUTO_BUFFER struct buffer body = {0};
    AUTO(call) *call = NULL;

    int status = service_ask(cluster, &request, &call);
    if (status == 404)
        return fail(-ENOENT, "cluster %s has no record %s", cluster->name, name);
    if (status != 200)
        return refused(cluster, "GET", status);
    int result = call_read_all(call, RECORD_LIMIT, &body);
    if (result < 0)
        return result;
    return json_parse_record(buffer_text(&body), body.length, RECORD_VERSION, name, record);
}

int record_write(struct job *job, const char *name, const json_t *record)
{
    AUTO_FREE char *body = json_to_text(record);

    FOREACH_CLUSTER (i, job->standing.reachable) {
        struct cluster *cluster = &job->mirror->clusters[i];
        struct service_request write = request_for(cluster, "PUT", name);

        write.body = body;
        write.length = strlen(body);
        int status = service_store(cluster, &write);
        if (!status_ok(status))
            return refused(cluster, "PUT", status);
    }
    return 0;
}

int record_remove(struct job *job, const char *name)
{
    FOREACH_CLUSTER (i, job->standing.reachable) {
        struct cluster *cluster = &job->mirror->clusters[i];
        struct service_request request = request_for(cluster, "DELETE", name);
        int status = service_ask(cluster, &request, NULL);

        if (!status_ok(status) && status != 404)
            return refused(cluster, "DELETE", status);
    }
    return 0;
}

int record_account(struct job *job, const char *account)
{
    AUTO_FREE char *name = must_format(RECORD_ACCOUNT "%s", account);
    json_auto_t *record = json_pack("{s:i}", "version", RECORD_VERSION);

    return record_write(job, name, record);
}

int records_share(struct job *job, const char *prefix)
{
    AUTO_LISTING struct listing listing = {job, &(struct path){NULL, RECORD_CONTAINER}, prefix};
    json_auto_t *record = json_pack("{s:i}", "version", RECORD_VERSION);
    int result = 0;

    while ((result = listing_next(&listing)) > 0 && text_starts_with(listing.name, prefix))
        if (listing.listed_on != job->standing.reachable &&
            (result = record_write(job, listing.name, record)) < 0)
            break;
    return result < 0 ? result : 0;
}

int records_share_accounts(struct job *job)
{
    return records_share(job, RECORD_ACCOUNT);
}
