/* A binary search over the hash space, weighed by the objects that the scan measured. */
#include "plugins/rados-placement/plan/cut.h"

static const struct hash_range whole_space = {0, UINT32_MAX};

static double hashes_in(const struct hash_space *space, struct hash_range range)
{
    double hashes = 0;
    for (size_t i = 0; i < space->layout->part_count; i++) {
        const struct layout_part *part = &space->layout->parts[i];
        uint32_t first = part->range.first > range.first ? part->range.first : range.first;
        uint32_t last = part->range.last < range.last ? part->range.last : range.last;
        if (first <= last && text_equal(part->pool, space->pool))
            hashes += (double)(last - first) + 1;
    }
    return hashes;
}

static uint64_t sampled_in(const struct holding *holding, struct hash_range range)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < holding->sample_count; i++)
        if (range.first <= holding->samples[i].hash && holding->samples[i].hash <= range.last)
            bytes += holding->samples[i].bytes;
    return bytes;
}

struct hash_range cut_range(const struct hash_space *space, uint32_t last, uint64_t bytes)
{
    uint64_t sampled = sampled_in(space->holding, whole_space);
    double hashes = hashes_in(space, whole_space);
    double density =
        space->size > sampled && hashes > 0 ? (double)(space->size - sampled) / hashes : 0;

    uint32_t enough = 0;
    uint32_t highest = last;
    while (enough < highest) {
        struct hash_range trial = {highest - (highest - enough) / 2, last};
        if ((double)sampled_in(space->holding, trial) + density * hashes_in(space, trial) >=
            (double)bytes)
            enough = trial.first;
        else
            highest = trial.first - 1;
    }
    return (struct hash_range){enough, last};
}
