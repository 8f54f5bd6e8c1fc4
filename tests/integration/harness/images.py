"""RBD images, and unmodified fio clients on them."""
import functools
import signal

from harness.sandbox import unique


def create_image(sandbox, spec, size="64M", *options):
    """Creates and fills it, since librbd answers reads of holes by itself."""
    sandbox.run("rbd", "create", "--size", size, *options, spec)
    sandbox.run("rbd", "bench", "--io-type", "write", "--io-size", "4M", "--io-total", size, spec)
    return spec


class Fio:
    """One client, running until it is stopped. `options` are fio's own, such as rw="randwrite"."""

    def __init__(self, sandbox, spec, depth, **options):
        pool, _, name = spec.partition("/")
        self.prefix = sandbox.dir / "log" / unique("fio")
        settings = {"name": "load", "ioengine": "rbd", "pool": pool, "rbdname": name,
                    "iodepth": depth, "rw": "randread", "bs": "4k", "direct": 1,
                    "runtime": 900,
                    "write_iops_log": self.prefix, "log_avg_msec": 250, "log_unix_epoch": 1,
                    **options}
        self.process = sandbox.spawn("fio", "--thread", "--time_based",
                                     *(f"--{key}={value}" for key, value in settings.items()))

    def stop(self):
        if self.process.running():
            self.process.signal(signal.SIGINT)
        self.process.wait()

    @functools.cached_property
    def samples(self):
        """The start, end and IOPS of each short interval. fio writes them out when it ends."""
        with open(f"{self.prefix}_iops.1.log") as log:
            rows = [[int(field) for field in line.split(",")[:3]] for line in log]
        # Reads and writes are logged apart, and nothing is logged while a client is stalled.
        samples, last = [], {}
        for milliseconds, iops, direction in rows:
            end = milliseconds / 1000
            since = last.get(direction, 0)
            samples.append((since if end - since < 0.45 else end - 0.25, end, iops))
            last[direction] = end
        return samples

    def iops(self, start, end):
        """Its average between two values of time.time(). It must have been stopped."""
        return sum(iops * max(0, min(end, to) - max(start, since))
                   for since, to, iops in self.samples) / (end - start)
