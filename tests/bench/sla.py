"""Measures the choice of cluster, on real clusters behind proxies that slow them.

paper is the experiment of the PoSLAM paper, shortened: four standard clients write without pause,
two premium ones join them, and it is run once with a fixed policy and once with adaptation.
paper-reads is the same with reads from three mirrors.
"""
import concurrent.futures
import contextlib
import os
import statistics
import time

from harness.mirror import Account, Mirror
from harness.sandbox import Sandbox, unique
from method import parser_for, print_row, run_cases, take_turns, timed

MB = 1 << 20
# The paper gives its limits, and of its nodes only that they were just enough for four clients.
SPEEDS = {"a": 16 * MB, "b": 28 * MB, "c": 10 * MB}
LIMITS = {"standard": 9 * MB, "premium": 11 * MB}
SECTIONS = """
[tenantry.sla.standard]
accounts = {standard}
min {direction} rate = {standard_limit}
min transfer size = 0
alert limit = 4
[tenantry.sla.premium]
accounts = {premium}
min {direction} rate = {premium_limit}
min transfer size = 0
alert limit = 2
priority = 2
"""
ONE_COPY = "[tenantry.policy.one]\nclusters = a, b, c\ndata = 1\nparity = 0\n"
PREMIUM_START = 4
TIMETABLE = 2 * [("standard", 0), ("standard", PREMIUM_START / 3), ("premium", PREMIUM_START)]


class Experiment:
    """One run. The clients themselves time each transfer."""

    def __init__(self, mirror, options, direction, adapts):
        # In the paper the premium clients stay for three hours, and the window is one.
        self.direction, self.premium_end = direction, PREMIUM_START + options.seconds
        window = max(options.seconds / 3, 1)
        self.data = os.urandom(4 * MB)
        self.limits = {name: int(limit * options.scale) for name, limit in LIMITS.items()}
        accounts = {name: unique(f"AUTH_{name}") for name in LIMITS}
        mirror.more = SECTIONS.format(
            direction=direction, **accounts,
            **{f"{name}_limit": limit for name, limit in self.limits.items()})
        mirror.more += ONE_COPY if direction == "write" else ""
        shim = mirror.start_shim(choice="snp", sla_adapt=adapts, sla_window=window,
                                 sla_interval=max(window / 12, 0.1))
        self.clients = {name: Account.log_in(shim.url, "tenantry:service", mirror.key, account)
                        for name, account in accounts.items()}
        for client in self.clients.values():
            client.put("box", headers={"X-Rais-Policy": "one"} if direction == "write" else {})
            if direction == "read":
                client.put("box/file", self.data)
        slowed = "/tenantry-shards" if direction == "write" else "/box/"
        for name, speed in SPEEDS.items():
            mirror.faults[name].bandwidth(speed * options.scale, path=slowed)
        self.began = time.monotonic()

    def work(self, shift):
        """Returns the profile, and for each transfer the time of its start and its rate."""
        profile, start = shift
        client, transfers = Account(self.clients[profile].url, self.clients[profile].token), []
        time.sleep(start)
        while (now := time.monotonic() - self.began) < self.premium_end:
            seconds = (timed(client.get, "box/file") if self.direction == "read" else
                       timed(client.put, unique("box/file"), self.data))
            transfers.append((now, len(self.data) / seconds))
        return profile, transfers

    def run(self):
        """By profile, the violations and the transfers while the premium clients were there."""
        counts = {profile: [0, 0] for profile in LIMITS}
        with concurrent.futures.ThreadPoolExecutor(len(TIMETABLE)) as pool:
            for profile, transfers in pool.map(self.work, TIMETABLE):
                rates = [rate for start, rate in transfers if start >= PREMIUM_START]
                counts[profile][0] += sum(rate < self.limits[profile] for rate in rates)
                counts[profile][1] += len(rates)
        return counts


def paper(sandbox, options, direction="write"):
    print_row("Policy", f"Premium {direction}s too slow", "The shim's alerts for them",
              f"Standard {direction}s too slow")
    violations = {}
    for policy in "fixed", "adaptive":
        with Mirror(sandbox, "abc", repair="false") as mirror:
            counts = Experiment(mirror, options, direction, policy == "adaptive").run()
            report, = mirror.rais("sla")["instances"]
        premium, = (each for each in report["profiles"] if each["name"] == "premium")
        violations[policy] = counts["premium"][0]
        print_row(policy, "{} of {}".format(*counts["premium"]), premium[direction]["alerts"],
                  "{} of {}".format(*counts["standard"]))
    print("Maximal rates as measured, in MB/s:", ", ".join(
        f"{(each[direction]['max_rate'] or 0) / MB:.1f} of "
        f"{SPEEDS[each['name']] * options.scale / MB:g}" for each in report["clusters"]))
    assert violations["fixed"], "the fixed policy had no violations to cut"
    print(f"Adaptation cut the premium clients' violations by "
          f"{1 - violations['adaptive'] / violations['fixed']:.0%}.")


def read_for(client, name, clients, seconds):
    def work(_):
        own, times, end = Account(client.url, client.token), [], time.monotonic() + seconds
        while time.monotonic() < end:
            times.append(timed(own.get, name))
        return times

    with concurrent.futures.ThreadPoolExecutor(clients) as pool:
        return sum(pool.map(work, range(clients)), [])


def slow_mirror(sandbox, options):
    """The first mirror is the slow one. "fast" is a shim that always reads the other."""
    print_row("Size", "Clients", "Median read", "/ the fast mirror through a shim",
              "/ the fast mirror directly", "Reads from the slow one")
    with Mirror(sandbox, repair="false") as mirror:
        sides = {"fast": mirror.client(mirror.start_shim(choice="order", mirrors="b, a")),
                 "snp": mirror.client(mirror.start_shim(choice="snp")),
                 "direct": Account(f"{mirror.faults['b'].url}/v1/{mirror.account}",
                                   mirror.direct["b"].token)}
        sides["snp"].put("box")
        for label, size in ("8K", 8192), ("1M", MB):
            sides["fast"].put(f"box/{label}", os.urandom(size))
        slow = mirror.faults["a"]
        slow.delay(0.1)
        for label, clients in ("8K", 1), ("8K", 4), ("1M", 1), ("1M", 4):
            slow.requests.clear()
            rounds = take_turns(
                sides, lambda side: read_for(sides[side], f"box/{label}", clients, 0.3), 3)
            fast, snp, direct = (statistics.median(sum(rounds[side], [])) for side in sides)
            print_row(label, clients, f"{snp * 1000:.1f} ms", f"{snp / fast:.2f}",
                      f"{snp / direct:.2f}",
                      f"{len(slow.seen('GET', '/box/'))} of {sum(map(len, rounds['snp']))}")


CASES = {"paper": paper, "paper-reads": lambda *both: paper(*both, "read"),
         "slow-mirror": slow_mirror}


def main():
    parser = parser_for(__doc__, CASES)
    parser.add_argument("--seconds", type=float, default=45, help="of the premium clients' stay")
    parser.add_argument("--scale", type=float, default=0.5,
                        help="of all rates; low enough that a PUT's fixed cost counts for little")
    options = parser.parse_args()
    with contextlib.closing(Sandbox()) as sandbox:
        run_cases(options.cases, lambda case: CASES[case](sandbox, options))


if __name__ == "__main__":
    main()
