#!/usr/bin/python3
"""`tenantry move` against `rados cppool` on the sandbox's Ceph, and the pause that writers feel.

The two take turns on the same objects. A move is timed as a whole command, so its time includes
reading every copy back and deleting the sources, neither of which cppool does.
"""
import argparse
import os
import statistics
import sys
import time
from pathlib import Path

import rados

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "integration"))
from harness.moves import Site, Writer  # noqa: E402
from harness.sandbox import Sandbox  # noqa: E402

SIZES = {"large": (150, 4 << 20), "small": (2000, 4096)}
CASES = [*SIZES, "pause"]
# The sandbox gives its OSD so little that it caches no data at all.
CEPH_DEFAULT_OSD_MEMORY = 4 << 30


def timed(action, *arguments):
    start = time.monotonic()
    action(*arguments)
    return time.monotonic() - start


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

    ratios = []
    for turn in range(rounds):
        theirs = cppool(site, pools[turn % 2])
        ours = timed(tenant.move, pools[1 - turn % 2])
        assert len(tenant.names(pools[1 - turn % 2])) == count
        ratios.append(theirs / ours)
        print(f"{case}: {count} objects of {size} bytes: cppool {count / theirs:.0f}/s, "
              f"move {count / ours:.0f}/s, ratio {ratios[-1]:.2f}", flush=True)
    print(f"{case}: median ratio {statistics.median(ratios):.2f}")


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
        print(f"pause: the longest write to {what} took {writer.totals()[2]:.3f} s through "
              f"{rounds} moves, and {at_rest:.3f} s before them", flush=True)


def set_osd_memory(sandbox, size):
    sandbox.run("ceph", "tell", "osd.0", "config", "set", "osd_memory_target", size)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    if not set(options.cases) <= set(CASES):
        parser.error(f"the cases are {', '.join(CASES)}")

    sandbox = Sandbox()
    sandbox.up("ceph")
    with rados.Rados(conffile=str(sandbox.conf)) as ceph:
        site = Site(sandbox, ceph)
        set_osd_memory(sandbox, CEPH_DEFAULT_OSD_MEMORY)
        try:
            for case in options.cases or CASES:
                if case == "pause":
                    pause(site, options.rounds)
                else:
                    compare(site, case, options.rounds)
        finally:
            set_osd_memory(sandbox, sandbox.run("ceph-conf", "--name", "osd.0", "--lookup",
                                                "osd memory target").stdout.strip())
            sandbox.close()
            site.close()


if __name__ == "__main__":
    main()
