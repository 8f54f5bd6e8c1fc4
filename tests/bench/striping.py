"""Measures a 2+1 striped container beside the mirror, through the same shim.

usage: /usr/bin/python3 tests/bench/striping.py [space|put|get|memory]... [--size 100M]

It uses this checkout's sandbox. The sides take turns, and a ratio is the median of the rounds'.
"""
import argparse
import contextlib
import json
import statistics
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "integration"))
from harness.mirror import free_port  # noqa: E402
from harness.sandbox import BUILD, Sandbox  # noqa: E402
from harness.stripes import SHARDS, Stripes  # noqa: E402
from swift import parse_size, peak_megabytes  # noqa: E402


class Bench:
    def __init__(self, stripes, options):
        self.stripes, self.options = stripes, options
        for name, url in stripes.urls.items():
            stripes.sections[name]["url"] = url
        stripes.add_key("k")
        stripes.policies["sealed"] = {**stripes.policies["stripe"], "key": "k"}
        self.client = stripes.open()
        self.client.put("sealed", headers={"X-Rais-Policy": "sealed"})
        self.client.put("plain")

    def rate(self, client, container, read_share, size=None, clients=None):
        """In MB/s."""
        size = size or self.options.size
        result = json.loads(self.stripes.sandbox.run(
            BUILD / "tests/bench/swift-load", size, read_share, clients or self.options.clients, 0,
            1, f"{client.url}/{container}", client.token, timeout=600).stdout)
        assert result["failed"] == 0, result
        return result["done"] * size / result["seconds"] / 1e6

    def compare(self, label, sides, read_share):
        """`sides` maps names to a client and a container. The first is the baseline."""
        names = list(sides)
        rates = {name: [] for name in names}
        for turn in range(self.options.rounds):
            for name in names[turn % len(names):] + names[:turn % len(names)]:
                rates[name].append(self.rate(*sides[name], read_share))
        for name in names:
            ratio = statistics.median(a / b for a, b in zip(rates[name], rates[names[0]]))
            print(f"{label}, {name}: {statistics.median(rates[name]):.0f} MB/s, {ratio:.2f}",
                  flush=True)

    def space(self):
        stripes = self.stripes
        for size in 4 << 10, 1 << 20, 16 << 20:
            self.client.put("sealed/space", bytes(size))
            places = [(stripes.direct[name], "sealed/space") for name in "ab"]
            places += [(stripes.ledger[name], shard) for name, shard in
                       (stripes.shard("sealed/space", index) for index in range(3))]
            stored = sum(int(at.head(path).headers["Content-Length"]) for at, path in places)
            print(f"{size} bytes take {stored / size:.4f} times that, manifests included")

    def put(self):
        self.compare("PUT", {"mirror": (self.client, "plain"), "2+1": (self.client, "box"),
                             "2+1 encrypted": (self.client, "sealed")}, 0)

    def get(self):
        """A second shim finds the cluster of a data shard refusing connections."""
        stripes, data = self.stripes, bytes(self.options.size)
        for container in "plain", "box", "sealed":
            self.client.put(f"{container}/r0", data)
        while stripes.shard("box/r0", 2)[0] == "c":
            self.client.put("box/r0", data)
        stripes.sections["c"]["url"] = f"http://127.0.0.1:{free_port()}"
        degraded = stripes.client(shim := stripes.start_shim())
        stripes.sections["c"]["url"] = stripes.urls["c"]
        self.compare("GET", {"2+1": (self.client, "box"), "2+1 degraded": (degraded, "box"),
                             "2+1 encrypted": (self.client, "sealed"),
                             "mirror": (self.client, "plain")}, 1)
        shim.stop()

    def memory(self):
        """With one of the three shards on S3, which is sent in buffered parts."""
        stripes, size = self.stripes, 4 * 10**9
        stripes.add_s3api("s")
        stripes.sections["s"]["url"] = stripes.urls["c"]
        stripes.policies["mixed"] = {**stripes.policies["sealed"], "clusters": "a, b, s"}
        client = stripes.client(shim := stripes.start_shim(repair="true"))
        client.put("mixed", headers={"X-Rais-Policy": "mixed"})
        written = self.rate(client, "mixed", 0, size, 1)
        with client.session.get(f"{client.url}/mixed/w0", headers={"X-Auth-Token": client.token},
                                stream=True) as answer:
            assert sum(map(len, answer.iter_content(1 << 20))) == size
        print(f"4 GB written at {written:.0f} MB/s, and read: "
              f"{peak_megabytes(shim):.0f} MB resident at most")
        client.delete("mixed/w0")
        shim.stop()
        stripes.rais("repair")

    def clean_up(self):
        for name, shard in self.stripes.shards():
            self.stripes.ledger[name].delete(f"{SHARDS}/{shard}")
        for name in self.client.names("plain"):
            self.client.delete(f"plain/{name}")


def main():
    cases = ["space", "put", "get", "memory"]
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("cases", nargs="*", choices=[*cases, []], help="all by default")
    parser.add_argument("--size", type=parse_size, default="100M")
    parser.add_argument("--clients", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    with contextlib.closing(Sandbox()) as sandbox, Stripes(sandbox) as stripes:
        bench = Bench(stripes, options)
        for case in options.cases or cases:
            getattr(bench, case)()
        bench.clean_up()


if __name__ == "__main__":
    main()
