"""Measures a 2+1 striped container beside the mirror, through the same shim."""
import contextlib
import statistics

from harness.mirror import free_port
from harness.sandbox import Sandbox
from harness.stripes import Stripes
from method import parser_for, print_row, ratio, run_cases, take_turns
from swift_load import parse_size, peak_megabytes, run_load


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

    def compare(self, sides, read_share):
        """`sides` maps names to a client and a container. The first is the baseline."""
        size, clients = self.options.size, self.options.clients

        def measure(side):
            client, container = sides[side]
            return size / 1e6 * run_load(self.stripes.sandbox, [client], container, size,
                                         read_share, clients, clients)

        rates = take_turns(sides, measure, self.options.rounds)
        for side in sides:
            print_row(side, f"{statistics.median(rates[side]):.0f} MB/s",
                      ratio(rates[side], rates[next(iter(sides))]))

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
        self.compare({"mirror": (self.client, "plain"), "2+1": (self.client, "box"),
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
        self.compare({"2+1": (self.client, "box"), "2+1 degraded": (degraded, "box"),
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
        written = size / 1e6 * run_load(stripes.sandbox, [client], "mixed", size, 0, 1, 1)
        with client.session.get(f"{client.url}/mixed/w0", headers={"X-Auth-Token": client.token},
                                stream=True) as answer:
            assert sum(map(len, answer.iter_content(1 << 20))) == size
        print(f"4 GB written at {written:.0f} MB/s, and read: "
              f"{peak_megabytes(shim):.0f} MB resident at most")
        shim.stop()


def main():
    parser = parser_for(__doc__, ["space", "put", "get", "memory"])
    parser.add_argument("--size", type=parse_size, default="100M")
    parser.add_argument("--clients", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    with contextlib.closing(Sandbox()) as sandbox, Stripes(sandbox) as stripes:
        bench = Bench(stripes, options)
        run_cases(options.cases, lambda case: getattr(bench, case)())


if __name__ == "__main__":
    main()
