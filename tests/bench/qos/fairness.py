#!/usr/bin/python3
"""Four unmodified fio clients on the sandbox's Ceph, with no control, `adaptive` and `paper`.

The clients of a case run throughout, and the controllers take turns. Throughput drifts, so each
turn is compared with the uncontrolled spells just before and after it. All rates are fio's own.
"""
import argparse
import contextlib
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "integration"))
from harness.images import Fio, create_image  # noqa: E402
from harness.sandbox import Sandbox, unique  # noqa: E402
from plot import write_plot  # noqa: E402

DEPTHS = (2, 8, 16, 64)
FREE_SECONDS = 6
SETTLE_SECONDS = {"adaptive": 10, "paper": 5}


@dataclass
class Case:
    title: str
    options: dict = field(default_factory=dict)
    weights: tuple = (1, 1, 1, 1)
    first_asks_for: int = 0
    period: int = 1
    drains_in: int = 0
    three_stop: bool = False


CASES = {
    "reads": Case("Equal weights, 4 KiB random reads"),
    "writes": Case("4 KiB random writes", {"rw": "randwrite"}),
    "mixed": Case("80% reads, 20% writes", {"rw": "randrw", "rwmixread": 80}),
    "cached": Case("4 KiB random writes through librbd's cache", {"rw": "randwrite", "direct": 0},
                   drains_in=10),
    "weights": Case("Weights 5/15/30/50", weights=(5, 15, 30, 50)),
    "modest": Case("One image asks for 200 IOPS", first_asks_for=200),
    "stop": Case("Three of the four stop", three_stop=True),
    "slow": Case("Reads, with counters every 5 s", period=5),
}


@dataclass
class Spell:
    control: str
    start: float
    measured_from: float
    end: float


class Bench:
    def __init__(self, sandbox, arguments):
        self.sandbox, self.arguments = sandbox, arguments
        self.images = [f"rbd/{unique(f'depth-{depth:02}')}" for depth in DEPTHS]

    @contextlib.contextmanager
    def daemon(self, mode):
        if mode == "none":
            yield
            return
        conf = self.sandbox.configure(f"[client.tenantry]\ntenantry qos mode = {mode}\n"
                                      "tenantry log level = debug\ntenantry lease time = 15s\n")
        with self.sandbox.spawn("tenantry-qos", "-c", conf).ready() as daemon:
            yield
            assert daemon.stop() == 0, daemon.output()

    def spell(self, control, settle, measure):
        with self.daemon(control):
            start = time.time()
            time.sleep(settle + measure)
            return Spell(control, start, start + settle, time.time())

    def start_clients(self, case):
        self.sandbox.run("ceph", "config", "set", "mgr", "mgr_stats_period", case.period)
        # The OSDs count only while someone asks, and should bear that cost on both sides.
        self.sandbox.run("ceph", "rbd", "perf", "image", "counters")
        for image, weight in zip(self.images, case.weights):
            self.sandbox.run("tenantry", "qos", "set", image, "--weight", weight)
        paces = (case.first_asks_for, 0, 0, 0)
        return [Fio(self.sandbox, image, depth, rate_iops=pace, **case.options)
                for image, depth, pace in zip(self.images, DEPTHS, paces)]

    def run_shares(self, case):
        clients = self.start_clients(case)
        spells = [self.spell("none", 2, FREE_SECONDS)]
        for mode in self.arguments.modes:
            settle = SETTLE_SECONDS[mode] * (1 if case.period == 1 else 3) + case.drains_in
            spells.append(self.spell(mode, settle, self.arguments.seconds))
            spells.append(self.spell("none", 1.5, FREE_SECONDS))
        for client in clients:
            client.stop()
        report_shares(case, clients, spells)
        return clients, spells

    def run_stop(self, case, mode):
        clients = self.start_clients(case)
        with self.daemon(mode):
            time.sleep(4 if mode == "none" else 10)
            stopped = time.time()
            for client in clients[:-1]:
                client.process.kill()
            time.sleep(8)
        alone = self.spell("none", 1, 4)
        last = clients[-1]
        last.stop()
        lone_rate = last.iops(alone.measured_from, alone.end)
        took = first_time(stopped, stopped + 8, 1, lambda *span: last.iops(*span) >= .9 * lone_rate)
        print(f"  {mode:9} 90% of its lone rate ({lone_rate:.0f} IOPS) after: {took}; "
              f"from 5 s to 8 s it has {last.iops(stopped + 5, stopped + 8) / lone_rate:.0%}")

    def run(self, name):
        case = CASES[name]
        print(case.title, flush=True)
        if case.three_stop:
            for mode in ("none", *self.arguments.modes):
                self.run_stop(case, mode)
            return
        clients, spells = self.run_shares(case)
        if self.arguments.plot and name == self.arguments.cases[0]:
            write_plot(self.arguments.plot, case.title, DEPTHS, clients, spells)


def first_time(start, end, window, holds):
    """How long after `start` the first window begins for which holds(from, to) is true."""
    for step in range(int((end - start - window) * 2) + 1):
        if holds(start + step / 2, start + step / 2 + window):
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

    measured = [rates(spell.measured_from, spell.end) for spell in spells]
    for index, spell in enumerate(spells):
        total = sum(measured[index])
        line = (f"  {spell.control:9}" + "".join(f"{rate:6.0f}" for rate in measured[index])
                + "  shares " + "/".join(f"{100 * rate / total:.1f}" for rate in measured[index])
                + f"  slowest/fastest {evenness(case, measured[index]):.2f}  total {total:.0f}")
        if spell.control != "none":
            uncontrolled = (sum(measured[index - 1]) + sum(measured[index + 1])) / 2
            settled = first_time(spell.start, spell.end, 3,
                                 lambda *span: evenness(case, rates(*span)) >= 0.8)
            line += f" = {total / uncontrolled:.0%}  settled after: {settled}"
        print(line, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", default=list(CASES),
                        help=f"from {', '.join(CASES)}; by default all")
    parser.add_argument("--modes", nargs="+", choices=["adaptive", "paper"],
                        default=["adaptive", "paper"])
    parser.add_argument("--seconds", type=int, default=10, help="to measure each controller for")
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
