"""A Tenantry of its own for each test, with pools of 10 MiB."""
import json
import signal
import urllib.request

import pytest

from harness.mirror import free_port
from harness.moves import killing, layout, records
from harness.sandbox import unique

CLASSES = """
[tenantry.pool-class.default]
size = 10M
pg num = 2
[tenantry.pool-class.large]
size = 100M
pg num = 2
"""


class Site:
    def __init__(self, sandbox, ceph):
        self.sandbox, self.ceph = sandbox, ceph
        self.name = unique("site")
        self.metrics_address = f"127.0.0.1:{free_port()}"
        self.conf, self.doomed_conf = sandbox.configure(""), sandbox.configure("")
        self.configure()

    def configure(self, settings="", sections=""):
        """Leases outlast any stall of a busy machine, except those of what is to be killed."""
        for conf, lease in (self.conf, 30), (self.doomed_conf, 8):
            conf.with_name("tenantry.conf").write_text(
                f"[client.tenantry]\ntenantry catalog pool = {self.name}\n{settings}\n"
                f"tenantry lease time = {lease}s\n"
                f"tenantry placement metrics listen = {self.metrics_address}\n{CLASSES}{sections}")

    def run(self, *words, **options):
        return self.sandbox.run("tenantry", *words, "-c", self.conf, **options)

    def json(self, *words, **options):
        return json.loads(self.run(*words, "--format", "json", **options).stdout)

    def spawn(self, *words, program="tenantry", doomed=False):
        return self.sandbox.spawn(program, *words, "-c", self.doomed_conf if doomed else self.conf)

    def kill_after(self, record, *words):
        """Runs a command, which dies once it has written a record with this text."""
        self.sandbox.run("tenantry-placement", *words, "-c", self.doomed_conf,
                         expect=-signal.SIGKILL,
                         env=killing(self.sandbox, KILL_AFTER_RECORD=record))

    def metrics(self):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{self.metrics_address}/metrics") as reply:
            return reply.read().decode()

    def findings(self, command):
        """The checks that `status` or `doctor` is not content with."""
        [report] = self.sandbox.json("tenantry-placement", command, "-c", self.conf,
                                     expect=None)["plugins"]
        return {each["check"] for each in report["findings"] if each["severity"] != "ok"}

    def add(self, *rows, columns="tenant"):
        return self.json("tenant", "import", "-", input="\n".join([columns, *rows]))

    def tenants(self):
        return {tenant["tenant"]: tenant for tenant in self.json("tenant", "ls")}

    def pools(self):
        """The cluster's pools that belong to this site, without its catalog."""
        self.ceph.wait_for_latest_osdmap()
        return sorted(pool for pool in self.ceph.list_pools() if pool.startswith(self.name + "-"))

    def open(self, place):
        self.ceph.wait_for_latest_osdmap()
        io = self.ceph.open_ioctx(place["pool"])
        io.set_namespace(place["namespace"])
        return io

    def is_moving(self):
        """Whether a move is past its checks, and so would outlast its mover."""
        return any(move["state"] != "checking"
                   for move in records(self.ceph, self.name, "moves").values())

    def places(self, path):
        """As `tenant where` gives them, for a tenant that has not adopted a namespace."""
        self.ceph.wait_for_latest_osdmap()
        found = layout(self.ceph, self.name, path)
        return [{"pool": pool, "namespace": found["namespace"]}
                for pool in sorted(found["pools"], key=lambda pool: pool != found["home"])]

    def home(self, path):
        return self.open(self.places(path)[0])

    def write(self, path, objects):
        with self.home(path) as io:
            for name, data in objects.items():
                io.write_full(name, data)

    def read(self, path):
        """Every plain object of the tenant. None may be in two pools."""
        found = {}
        for place in self.places(path):
            with self.open(place) as io:
                for name in (each.key for each in io.list_objects()):
                    if not name.startswith("rbd_"):
                        assert name not in found
                        found[name] = io.read(name, 1 << 24)
        return found


@pytest.fixture
def site(sandbox, ceph):
    created = Site(sandbox, ceph)
    already_running = len(sandbox.processes)
    yield created
    for process in sandbox.processes[already_running:]:
        process.kill()
    ceph.wait_for_latest_osdmap()
    for pool in ceph.list_pools():
        if pool.startswith(created.name):
            ceph.delete_pool(pool)
