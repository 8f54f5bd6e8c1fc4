"""`tenantry move` against `rados cppool` on the sandbox's Ceph, and the pause that writers feel.

The two take turns on the same objects. A move is timed as a whole command, so its time includes
reading every copy back and deleting the sources, neither of which cppool does.
"""
import contextlib
import os
import statistics
import time

import rados

from harness.moves import Site, Writer
from harness.sandbox import Sandbox
from method import parser_for, ratio, run_cases, timed

SIZES = {"large": (100, 4 << 20), "small": (4000, 4096)}
# The sandbox gives its OSD so little that it caches no data at all.
CEPH_DEFAULT_OSD_MEMORY = 4 << 30


def cppool(site, source):
    """Times a copy into a pool that is new and active, and empties it without a new OSD map."""
    target = site.pool("cppool")
    if target not in site.ceph.list_pools():
        site.add(pool=target)
    seconds = timed(site.sandbox.run, "rados", "cppool", source, target, "--yes-i-really-mean-it")
    site.sandbox.run("rados", "purge", target, "--yes-i-really-really-mean-it")
    return seconds


def compare(site, case, rounds):
    count, size = SIZES[case]
    pools = [site.pool(f"{case}-{n}") for n in range(2)]
    site.add(pool=pools[1])
    tenant = site.add(pool=pools[0])
    data = os.urandom(size)
    with tenant.open(pools[0]) as io:
        for number in range(count):
            io.aio_write_full(f"object-{number}", data)
        io.aio_flush()

    theirs, ours = [], []
    for turn in range(rounds):
        source, target = pools[turn % 2], pools[1 - turn % 2]
        theirs.append(count / cppool(site, source))
        ours.append(count / timed(tenant.move, target))
        assert len(tenant.names(target)) == count
    print(f"{count} objects of {size} bytes: cppool {statistics.median(theirs):.0f} a second, "
          f"a move {statistics.median(ours):.0f}, ratio {ratio(ours, theirs)}")


def pause(site, rounds):
    site.add(pool=site.b)
    for what, words in (("objects", ["churn"]), ("an image", ["hold", "volume"])):
        tenant = site.add()
        tenant.fill(site.a, 1000)
        tenant.use("create", "volume")
        with Writer(tenant, *words) as writer:
            time.sleep(1)
            at_rest = writer.totals()[2]
            for turn in range(rounds):
                tenant.move((site.b, site.a)[turn % 2])
        print(f"The longest write to {what} took {writer.totals()[2]:.3f} s through "
              f"{rounds} moves, and {at_rest:.3f} s before them")


def main():
    parser = parser_for(__doc__, [*SIZES, "pause"])
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    with contextlib.closing(Sandbox()) as sandbox:
        sandbox.up("ceph")
        sandbox.run("ceph", "tell", "osd.0", "config", "set", "osd_memory_target",
                    CEPH_DEFAULT_OSD_MEMORY)
        with rados.Rados(conffile=str(sandbox.conf)) as ceph:
            site = Site(sandbox, ceph)
            run_cases(options.cases, lambda case: compare(site, case, options.rounds)
                      if case in SIZES else pause(site, options.rounds))


if __name__ == "__main__":
    main()
