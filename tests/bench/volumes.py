"""fio in a container on a volume, beside librbd, rbd-fuse, and the same mount from the host."""
import json
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

from harness.images import create_image
from harness.sandbox import Sandbox, unique, wait_for
from harness.volumes import HOST_PROGRAMS, Docker, Writer
from method import parser_for, print_row, ratio, run_cases, take_turns

SIZE = "256M"
MIXES = {"reads": ["--rw=randread"], "writes": ["--rw=randwrite"],
         "80/20": ["--rw=randrw", "--rwmixread=80"]}


def on_file(path):
    return ["--ioengine=libaio", f"--filename={path}"]


class Bench:
    """For one case. A side is the command that fio runs under, and fio's way to the data."""

    def __init__(self, sandbox, options, cleanup):
        self.sandbox, self.options, self.cleanup = sandbox, options, cleanup
        self.docker = Docker(sandbox)
        cleanup.callback(self.docker.clean_up)

    def fio(self, side, seconds, *flags):
        """Operations a second."""
        prefix, way = side
        output = self.sandbox.run(
            *prefix, "/usr/bin/fio", "--name=load", "--thread", "--iodepth=16", "--direct=1",
            f"--size={SIZE}", "--time_based", f"--runtime={int(seconds * 1000)}ms",
            "--randrepeat=0", "--norandommap", "--output-format=json", *way, *flags).stdout
        job, = json.loads(output[output.index("{"):])["jobs"]
        return job["read"]["iops"] + job["write"]["iops"]

    def volume(self, **options):
        """A volume with a written file. Returns its name, and its container as a side."""
        name = self.docker.create(size="1G", **options)
        container = self.docker.start(name, "exec /bin/sleep 3600", *HOST_PROGRAMS)
        self.docker("exec", container, "/usr/bin/fio", "--name=fill", "--thread", "--rw=write",
                    "--bs=4M", "--direct=1", f"--size={SIZE}", *on_file("/data/file"))
        return name, (["docker", "exec", container], on_file("/data/file"))

    def image(self):
        return create_image(self.sandbox, "rbd/" + unique("bench"), SIZE).removeprefix("rbd/")

    def compare(self, sides, size, mix):
        """The first side against each of the others."""
        def measure(side):
            return self.fio(sides[side], self.options.seconds, *MIXES[mix], f"--bs={size}")

        ours, *others = take_turns(sides, measure, self.options.rounds).values()
        print_row(size, mix, f"{statistics.median(ours):.0f}",
                  *(ratio(ours, theirs) for theirs in others))

    def throughput(self):
        name, container = self.volume()
        mountpoint = json.loads(self.docker("volume", "inspect", name).stdout)[0]["Mountpoint"]
        image = self.image()
        # The cache acknowledges writes which the cluster does not have yet. A volume has none.
        self.sandbox.run("rbd", "config", "image", "set", image, "rbd_cache", "false")
        sides = {"container": container,
                 "librbd": ([], ["--ioengine=rbd", "--pool=rbd", f"--rbdname={image}"]),
                 "host": ([], on_file(f"{mountpoint}/file"))}
        print_row("Size", "Mix", "IOPS in the container", "/ librbd", "/ the host")
        for size in self.options.sizes.split(","):
            for mix in self.options.mixes.split(","):
                self.compare(sides, size, mix)

    def fuse(self):
        run, image, folder = self.sandbox.run, self.image(), self.sandbox.dir / unique("fuse")
        folder.mkdir()
        self.sandbox.spawn("rbd-fuse", "-c", self.sandbox.conf, "-p", "rbd", folder)
        wait_for((folder / image).exists, "rbd-fuse", timeout=15)
        self.cleanup.callback(run, "umount", "--lazy", folder)
        device = run("losetup", "--find", "--show", "--direct-io=on", folder / image).stdout.strip()
        self.cleanup.callback(run, "losetup", "--detach", device)
        print_row("Size", "Mix", "IOPS in the container", "/ rbd-fuse")
        self.compare({"container": self.volume()[1], "rbd-fuse": ([], on_file(device))},
                     "4k", "reads")

    def weights(self):
        sides = [self.volume(weight=weight)[1] for weight in (1, 3)]
        self.cleanup.callback(self.sandbox.spawn("tenantry-qos").ready().stop)
        flags = [*MIXES["reads"], "--bs=4k", "--ramp_time=12"]
        with ThreadPoolExecutor() as pool:
            light, heavy = pool.map(lambda side: self.fio(side, 12, *flags), sides)
        print(f"Weights 1 and 3: {light:.0f} and {heavy:.0f} IOPS, a ratio of {heavy / light:.2f}")

    def move(self):
        tenant = unique("bench")
        self.sandbox.run("tenantry", "tenant", "add", tenant)
        writer = Writer(self.docker, self.volume(tenant=tenant)[0])
        handovers = []
        for pool in "bench-1", "bench-2":
            time.sleep(1)
            report = self.sandbox.json("tenantry", "move", tenant, pool)
            assert report["images"] == 1
            handovers.append(report["pause"])
        print(f"In two moves, a writer's longest pause was {writer.finish():.2f} s, "
              f"and the image was closed for at most {max(handovers):.2f} s")


def main():
    parser = parser_for(__doc__, ["throughput", "fuse", "weights", "move"])
    parser.add_argument("--sizes", default="4k,64k,1m")
    parser.add_argument("--mixes", default=",".join(MIXES))
    parser.add_argument("--seconds", type=float, default=0.8, help="of one turn")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()

    def run(case):
        with ExitStack() as cleanup:
            getattr(Bench(sandbox, options, cleanup), case)()

    with closing(Sandbox()) as sandbox:
        sandbox.up("docker-volume")
        run_cases(options.cases, run)


if __name__ == "__main__":
    main()
