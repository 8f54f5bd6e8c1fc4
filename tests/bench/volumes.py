#!/usr/bin/python3
"""fio in a container on a volume, beside librbd itself, rbd-fuse, and the same mount from the host.

The cluster's speed drifts, so the sides take short turns, and each ratio is the median over rounds.
"""
import argparse
import json
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "integration"))
from harness.images import create_image  # noqa: E402
from harness.sandbox import Sandbox, unique  # noqa: E402
from harness.volumes import HOST_PROGRAMS, Docker, Writer  # noqa: E402

SIZE = "256M"
MIXES = {"reads": ["--rw=randread"], "writes": ["--rw=randwrite"],
         "80/20": ["--rw=randrw", "--rwmixread=80"]}
FILE = ["--ioengine=libaio", "--direct=1"]


def fio(sandbox, prefix, options, seconds):
    """Operations a second."""
    done = sandbox.run(*prefix, "/usr/bin/fio", "--name=load", "--thread", "--iodepth=16",
                       f"--size={SIZE}", "--time_based", f"--runtime={int(seconds * 1000)}ms",
                       "--output-format=json", *options)
    job, = json.loads(done.stdout[done.stdout.index("{"):])["jobs"]
    return job["read"]["iops"] + job["write"]["iops"]


def loaded_container(docker, **options):
    name = docker.create(size="1G", **options)
    container = docker.start(name, "exec /bin/sleep 3600", *HOST_PROGRAMS)
    docker.inside(container, f"/usr/bin/fio --name=fill --filename=/data/file --size={SIZE} "
                             "--rw=write --bs=4M --direct=1")
    return name, container


def rbd_fuse_device(sandbox, image, cleanup):
    folder = sandbox.dir / unique("fuse")
    folder.mkdir()
    sandbox.run("rbd-fuse", "-c", sandbox.conf, "-p", "rbd", "-r", image, folder)
    cleanup.callback(sandbox.run, "umount", "--lazy", folder)
    device = sandbox.run("losetup", "--find", "--show", "--direct-io=on", folder / image).stdout
    cleanup.callback(sandbox.run, "losetup", "--detach", device.strip())
    return device.strip()


def throughput(sandbox, docker, cleanup, args):
    name, container = loaded_container(docker)
    mountpoint = json.loads(docker("volume", "inspect", name).stdout)[0]["Mountpoint"]
    image = create_image(sandbox, "rbd/" + unique("bench"), SIZE).removeprefix("rbd/")
    cleanup.callback(sandbox.run, "rbd", "rm", image)
    sides = {
        "container": (["docker", "exec", container], [*FILE, "--filename=/data/file"]),
        # Without its cache, since that acknowledges writes which the cluster does not have yet.
        "librbd": (["env", "CEPH_ARGS=--rbd-cache=false"],
                   ["--ioengine=rbd", "--pool=rbd", f"--rbdname={image}"]),
        "host": ([], [*FILE, f"--filename={mountpoint}/file"]),
        "rbd-fuse": ([], [*FILE, f"--filename={rbd_fuse_device(sandbox, image, cleanup)}"]),
    }
    print("| Size | Mix | IOPS in the container | / librbd | / the host | / rbd-fuse |")
    for size in args.sizes:
        for mix in args.mixes:
            names = list(sides)[:4 if (size, mix) == ("4k", "reads") else 3]
            rounds = [{side: fio(sandbox, sides[side][0],
                                 [*sides[side][1], *MIXES[mix], f"--bs={size}"], args.seconds)
                       for side in (reversed(names) if turn % 2 else names)}
                      for turn in range(args.rounds)]
            ratios = [f"{statistics.median(r['container'] / r[side] for r in rounds):.2f}"
                      for side in names[1:]]
            rate = statistics.median(r["container"] for r in rounds)
            print(f"| {size} | {mix} | {rate:.0f} | {' | '.join(ratios)} |", flush=True)


def weights(sandbox, docker, cleanup, args):
    containers = [loaded_container(docker, weight=weight)[1] for weight in (1, 3)]
    cleanup.callback(sandbox.spawn("tenantry-qos").ready().stop)
    options = [*FILE, "--filename=/data/file", "--rw=randread", "--bs=4k", "--ramp_time=12"]
    with ThreadPoolExecutor() as pool:
        light, heavy = pool.map(lambda container: fio(sandbox, ["docker", "exec", container],
                                                      options, 15), containers)
    print(f"Weights 1 and 3: {light:.0f} and {heavy:.0f} IOPS, a ratio of {heavy / light:.2f}")


def move(sandbox, docker, cleanup, args):
    tenant = unique("bench")
    sandbox.run("tenantry", "tenant", "add", tenant)
    name, container = loaded_container(docker, tenant=tenant)
    writer = Writer(docker, name)
    time.sleep(1)
    sandbox.run("tenantry", "move", tenant, "bench-target")
    print(f"The longest pause of a writer during a move: {writer.finish():.2f} s")


def main():
    cases = {case.__name__: case for case in (throughput, weights, move)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=cases, default=list(cases))
    parser.add_argument("--sizes", nargs="+", default=["4k", "64k", "1m"])
    parser.add_argument("--mixes", nargs="+", choices=MIXES, default=list(MIXES))
    parser.add_argument("--seconds", type=float, default=1.5)
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()

    sandbox = Sandbox()
    sandbox.up("docker-volume")
    for case in args.cases:
        with ExitStack() as cleanup:
            docker = Docker(sandbox)
            cleanup.callback(docker.clean_up)
            cases[case](sandbox, docker, cleanup, args)


if __name__ == "__main__":
    main()
