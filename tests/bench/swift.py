"""Measures tenantry-swift beside a direct connection and nginx as a plain proxy.

usage: /usr/bin/python3 tests/bench/swift.py [mix|cpu|upload|connections]... [--sizes 8K,1M] ...

It uses this checkout's sandbox, and needs nginx. The sides take turns within each round, because a
machine's speed drifts; a ratio is the median over the rounds of that round's ratio.
"""
import argparse
import contextlib
import json
import os
import re
import resource
import shutil
import statistics
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "integration"))
from harness.mirror import Mirror, free_port  # noqa: E402
from harness.sandbox import BUILD, Sandbox, wait_for  # noqa: E402

MIXES = {"read": 1, "80/20": 0.8, "20/80": 0.2, "write": 0}
NGINX = """
daemon off; master_process off; pid {folder}/nginx.pid; error_log stderr;
events {{}}
http {{
    access_log off; client_max_body_size 0; keepalive_requests 1000000;
    proxy_http_version 1.1; proxy_set_header Connection "";
    proxy_buffering off; proxy_request_buffering off; proxy_buffer_size 256k; proxy_buffers 4 256k;
    client_body_buffer_size 256k; client_body_temp_path {folder}; proxy_temp_path {folder};
    fastcgi_temp_path {folder}; uwsgi_temp_path {folder}; scgi_temp_path {folder};
    {servers}
}}
"""
NGINX_SERVER = """upstream {name} {{ server {address}; keepalive 64; }}
    server {{
        listen 127.0.0.1:{port};
        location / {{ proxy_pass http://{name}; }}
        location ~ /instant/ {{ return 200 "{body}"; }}
    }}"""
INSTANT_SIZE = 2048


def parse_size(text):
    return int(text[:-1]) << {"K": 10, "M": 20, "G": 30}[text[-1]]


def cpu_seconds(process):
    """Of all its threads, to the nanosecond."""
    return sum(int(path.read_text().split()[0])
               for path in Path(f"/proc/{process.pid}/task").glob("*/schedstat")) / 1e9


def peak_megabytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6


class Bench:
    def __init__(self, mirror, options):
        self.mirror, self.options = mirror, options
        self.start_shim()
        self.client.put("box")
        self.nginx, self.fronts = self.start_nginx()
        self.sides = {
            "direct": [(account.url, account.token) for account in mirror.direct.values()],
            "nginx": [(f"{self.fronts[name]}/v1/{mirror.account}", account.token)
                      for name, account in mirror.direct.items()],
        }

    def start_shim(self, urls=None):
        """A new process, with a new peak of memory, and the only one."""
        for name, url in {**self.mirror.urls, **(urls or {})}.items():
            self.mirror.sections[name]["url"] = url
        for shim in self.mirror.shims:
            shim.stop()
        self.shim = self.mirror.start_shim(timeout=60)
        self.client = self.mirror.client(self.shim)
        self.mirror.wait_until_repaired()

    def start_nginx(self):
        folder = self.mirror.configure().parent
        ports = {name: free_port() for name in self.mirror.urls}
        servers = [NGINX_SERVER.format(name=name, address=url.partition("//")[2], port=ports[name],
                                       body="x" * INSTANT_SIZE)
                   for name, url in self.mirror.urls.items()]
        (folder / "nginx.conf").write_text(NGINX.format(folder=folder, servers="\n".join(servers)))
        nginx = self.mirror.sandbox.spawn("nginx", "-e", "stderr", "-c", folder / "nginx.conf")
        wait_for((folder / "nginx.pid").exists, "nginx")
        return nginx, {name: f"http://127.0.0.1:{port}" for name, port in ports.items()}

    def fill(self, size):
        """Stores the objects to be read, and returns how many."""
        count = max(2, min(50, (64 << 20) // size))
        for number in range(count):
            self.client.put(f"box/r{number}", bytes(size))
        return count

    def load(self, side, size, read_share, clients, seconds, objects, container="box"):
        targets = self.sides.get(side, [(self.client.url, self.client.token)])
        words = [word for url, token in targets for word in (f"{url}/{container}", token)]
        result = json.loads(self.mirror.sandbox.run(
            BUILD / "tests/bench/swift-load", size, read_share, clients, seconds, objects, *words,
            timeout=600).stdout)
        assert result["failed"] == 0 and not self.mirror.hints(), f"{side}: {result}"
        return result

    def mix(self):
        print("| Size | Mix | Direct, a second | nginx / direct | Shim / direct |")
        print("|---|---|---|---|---|")
        sides = ["direct", "nginx", "shim"]
        for label in self.options.sizes.split(","):
            size = parse_size(label)
            objects = self.fill(size)
            clients = 10 if size < 10 << 20 else 2
            for name in self.options.mixes.split(","):
                rates = {side: [] for side in sides}
                for turn in range(self.options.rounds):
                    for side in sides[turn % 3:] + sides[:turn % 3]:
                        result = self.load(side, size, MIXES[name], clients, self.options.seconds,
                                           objects)
                        rates[side].append(result["done"] / result["seconds"])
                nginx, shim = (statistics.median(a / b
                                                 for a, b in zip(rates[side], rates["direct"]))
                               for side in sides[1:])
                print(f"| {label} | {name} | {statistics.median(rates['direct']):.1f} "
                      f"| {nginx:.2f} | {shim:.2f} |", flush=True)

    def cpu_for_gets(self, label, side, size, objects, container):
        process = self.nginx if side == "nginx" else self.shim
        before = cpu_seconds(process)
        result = self.load(side, size, 1, 10, 3, objects, container)
        print(
            f"{label}: {(cpu_seconds(process) - before) / result['done'] * 1e6:.0f} µs of CPU for "
            f"each GET of {size} bytes, at {result['done'] / result['seconds']:.0f} a second")

    def cpu(self):
        """Swift leaves the shim mostly idle, with cold caches. Before nginx it is kept busy."""
        objects = self.fill(8192)
        for side in ("nginx", "shim"):
            self.cpu_for_gets(f"{side} before Swift", side, 8192, objects, "box")
        self.start_shim(self.fronts)
        self.cpu_for_gets("shim before nginx", "shim", INSTANT_SIZE, objects, "instant")
        self.start_shim()

    def upload(self):
        slow = self.mirror.faults["b"]
        slow.rate(100e6, method="PUT", path="/box/")
        self.start_shim({"b": slow.url})
        result = self.load("shim", 4 * 10**9, 0, 1, 0, 1)
        print(f"4 GB in {result['seconds']:.0f} s with one cluster slowed to under 100 MB/s: "
              f"{peak_megabytes(self.shim):.0f} MB resident at most")
        self.client.delete("box/w0")

    def connections(self):
        self.start_shim()
        objects = self.fill(1 << 20)
        for name in ("read", "20/80"):
            result = self.load("shim", 1 << 20, MIXES[name], 1000, 1, objects)
            print(f"1,000 busy connections, 1 MiB objects, {name}: {result['done']} requests, "
                  f"{peak_megabytes(self.shim):.0f} MB resident at most")

    def clean_up(self):
        self.nginx.stop()
        for account in self.mirror.direct.values():
            for name in account.names("box"):
                account.delete(f"box/{name}")


def main():
    cases = ["mix", "cpu", "upload", "connections"]
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("cases", nargs="*", choices=[*cases, []], help="all by default")
    parser.add_argument("--sizes", default="8K,128K,1M,10M,100M")
    parser.add_argument("--mixes", default=",".join(MIXES))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=1, help="for each side in each round")
    options = parser.parse_args()
    if not shutil.which("nginx", path=os.environ["PATH"] + ":/usr/sbin"):
        sys.exit("This needs nginx: apt-get install nginx-light")
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)

    with contextlib.closing(Sandbox()) as sandbox, Mirror(sandbox, "ab") as mirror:
        bench = Bench(mirror, options)
        for case in options.cases or cases:
            getattr(bench, case)()
        bench.clean_up()


if __name__ == "__main__":
    main()
