#!/usr/bin/python3
"""Four unmodified fio clients on the sandbox's Ceph, with no control, `adaptive` and `paper`.

The clients of a case run throughout, and the controllers take turns. Throughput drifts, so each
turn is compared with the uncontrolled spells just before and after it. All rates are fio's own.
"""
import argparse
import contextlib
import shutil
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "integration"))
from harness.images import Fio, create_image  # noqa: E402
from harness.sandbox import Sandbox, unique  # noqa: E402
from plot import write_plot  # noqa: E402

DEPTHS = (2, 8, 16, 64)
EQUAL = (1, 1, 1, 1)
FREE_SECONDS = 7
SETTLE_PERIODS = {"adaptive": 10, "paper": 5}
LONGEST_SETTLING = 30


@dataclass
class Case:
    title: str
    options: dict = field(default_factory=dict)
    weights: tuple = EQUAL
    first_asks_for: int = 0
    drains_in: int = 0
    three_stop: bool = False


CASES = {
    "reads": Case("Equal weights, 4 KiB random reads"),
    "weights": Case("Weights change to 5/15/30/50", weights=(5, 15, 30, 50)),
    "modest": Case("One image asks for 200 IOPS", first_asks_for=200),
    "stop": Case("Three of the four stop", three_stop=True),
    "mixed": Case("80% reads, 20% writes", {"rw": "randrw", "rwmixread": 80}),
    "writes": Case("4 KiB random writes", {"rw": "randwrite"}),
    "cached": Case("4 KiB random writes through librbd's cache", {"rw": "randwrite", "direct": 0},
                   drains_in=10),
}


@dataclass
class Spell:
    control: str
    start: float
    changed: float  # when the controller started, or the weights changed
    measured_from: float
    end: float


class Bench:
    def __init__(self, sandbox, arguments):
        self.sandbox, self.arguments = sandbox, arguments
        self.images = [f"rbd/{unique(f'depth-{depth:02}')}" for depth in DEPTHS]
        self.weights = EQUAL
        self.logs = []

    @contextlib.contextmanager
    def daemon(self, mode):
        if mode == "none":
            yield
            return
        conf = self.sandbox.configure(f"[client.tenantry]\ntenantry qos mode = {mode}\n"
                                      f"{self.arguments.setting}\n"
                                      "tenantry log level = debug\ntenantry lease time = 15s\n")
        with self.sandbox.spawn("tenantry-qos", "-c", conf).ready() as daemon:
            self.logs.append((mode, daemon.log))
            yield
            assert daemon.stop() == 0, daemon.output()

    def set_weights(self, weights):
        if weights != self.weights:
            for image, weight in zip(self.images, weights):
                self.sandbox.run("tenantry", "qos", "set", image, "--weight", weight)
        self.weights = weights

    def time_to_settle(self, mode):
        return min(LONGEST_SETTLING, SETTLE_PERIODS[mode] * self.arguments.period)

    def free_spell(self, seconds=FREE_SECONDS):
        start = time.time()
        time.sleep(1 + seconds)
        return Spell("none", start, start, start + 1, time.time())

    def controlled_spell(self, case, mode):
        settle = self.time_to_settle(mode) + case.drains_in
        with self.daemon(mode):
            start = changed = time.time()
            if case.weights != EQUAL:
                time.sleep(settle)
                changed = time.time()
                self.set_weights(case.weights)
            time.sleep(changed + settle + self.arguments.seconds - time.time())
            spell = Spell(mode, start, changed, changed + settle, time.time())
        self.set_weights(EQUAL)
        return spell

    def start_clients(self, case):
        # The OSDs count only while someone asks, and should bear that cost on both sides.
        self.sandbox.run("ceph", "rbd", "perf", "image", "counters")
        paces = (case.first_asks_for, 0, 0, 0)
        clients = [Fio(self.sandbox, image, depth, rate_iops=pace, **case.options)
                   for image, depth, pace in zip(self.images, DEPTHS, paces)]
        time.sleep(2)
        return clients

    def run_shares(self, case):
        clients = self.start_clients(case)
        spells = [self.free_spell()]
        for mode in self.arguments.modes:
            spells += [self.controlled_spell(case, mode), self.free_spell()]
        for client in clients:
            client.stop()
        report_shares(case, clients, spells)
        return clients, spells

    def run_stop(self, case, mode):
        clients = self.start_clients(case)
        watch = 3 + 5 * self.arguments.period
        with self.daemon(mode):
            time.sleep(0 if mode == "none" else self.time_to_settle(mode))
            stopped = time.time()
            for client in clients[:-1]:
                client.process.kill()
            time.sleep(watch)
        alone = self.free_spell(4)
        last = clients[-1]
        last.stop()
        lone_rate = last.iops(alone.measured_from, alone.end)
        end = stopped + watch
        took = first_time(stopped, end - 1, lambda at: last.iops(at, at + 1) >= 0.9 * lone_rate)
        print(f"  {mode:9} 90% of its lone rate ({lone_rate:.0f} IOPS) after: {took}; "
              f"{watch - 3} s after the stop it has {last.iops(end - 3, end) / lone_rate:.0%}")

    def keep_traces(self, name, clients, spells):
        folder = Path(self.arguments.traces)
        folder.mkdir(parents=True, exist_ok=True)
        for turn, (mode, log) in enumerate(self.logs):
            shutil.copy(log, folder / f"{name}-{turn}-{mode}.log")
        with open(folder / f"{name}.csv", "w") as table:
            for spell in spells:
                for at in range(round(spell.start), round(spell.end)):
                    rates = (round(client.iops(at, at + 1)) for client in clients)
                    print(at, spell.control, *rates, sep=",", file=table)

    def run(self, name):
        case = CASES[name]
        clients, spells, self.logs = [], [], []
        print(case.title, flush=True)
        if case.three_stop:
            for mode in ("none", *self.arguments.modes):
                self.run_stop(case, mode)
        else:
            clients, spells = self.run_shares(case)
        if self.arguments.traces:
            self.keep_traces(name, clients, spells)
        if self.arguments.plot and spells and name == self.arguments.cases[0]:
            write_plot(self.arguments.plot, case.title, DEPTHS, clients, spells)


def first_time(start, end, holds):
    """How long after `start`, and by `end` at the latest, holds(time) is first true."""
    for step in range(int((end - start) * 2) + 1):
        if holds(start + step / 2):
            return f"{step / 2:.1f} s"
    return "never"


def evenness(case, rates):
    """Slowest over fastest, by weight, among the images that ask for all they can get."""
    greedy = [rate / weight for rate, weight in zip(rates, case.weights)]
    if case.first_asks_for:
        del greedy[0]
    return min(greedy) / max(*greedy, 1e-9)


def report_shares(case, clients, spells):
    def rates(start, end):
        return [client.iops(start, end) for client in clients]

    def is_settled(at):
        """Even at once, and not just in passing."""
        return all(evenness(case, rates(at, at + span)) >= 0.8 for span in (1, 3, 8))

    measured = [rates(spell.measured_from, spell.end) for spell in spells]
    for index, spell in enumerate(spells):
        total = sum(measured[index])
        line = (f"  {spell.control:9}" + "".join(f"{rate:6.0f}" for rate in measured[index])
                + "  shares " + "/".join(f"{100 * rate / total:.1f}" for rate in measured[index])
                + f"  slowest/fastest {evenness(case, measured[index]):.2f}  total {total:.0f}")
        if spell.control != "none":
            uncontrolled = (sum(measured[index - 1]) + sum(measured[index + 1])) / 2
            settled = first_time(spell.changed, spell.end - 8, is_settled)
            line += f" = {total / uncontrolled:.0%}  settled after: {settled}"
        print(line, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", default=list(CASES),
                        help=f"from {', '.join(CASES)}; by default all")
    parser.add_argument("--modes", nargs="+", choices=["adaptive", "paper"],
                        default=["adaptive", "paper"])
    parser.add_argument("--seconds", type=int, default=15, help="to measure each controller for")
    parser.add_argument("--period", type=int, default=1, help="of the counters, in seconds")
    parser.add_argument("--setting", default="", metavar="LINE",
                        help="for the daemon, such as 'tenantry qos fairness cost = 1'")
    parser.add_argument("--traces", metavar="FOLDER",
                        help="keep the daemon's log of each decision, and each second's rates")
    parser.add_argument("--plot", metavar="SVG", help="draw the first case's shares over time")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"there is no case named {unknown.pop()}")

    sandbox = Sandbox()
    sandbox.up("ceph")
    if sandbox.pids("qos"):
        sys.exit("the sandbox's own daemon is in the way; run: scripts/sandbox stop qos")
    bench = Bench(sandbox, arguments)
    try:
        sandbox.run("ceph", "config", "set", "mgr", "mgr_stats_period", arguments.period)
        for image in bench.images:
            create_image(sandbox, image, "128M")
        for name in arguments.cases:
            bench.run(name)
    finally:
        sandbox.close()
        sandbox.run("ceph", "config", "set", "mgr", "mgr_stats_period", 1)
        for image in bench.images:
            sandbox.run("rbd", "rm", image, expect=None)


if __name__ == "__main__":
    main()
