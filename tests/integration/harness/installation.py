"""All four daemons under one configuration, with a catalog and a mirror that nothing else uses."""
import json
import os

import requests

from harness.mirror import Account, free_port
from harness.sandbox import unique

PLUGINS = ["placement", "qos", "swift"] + ["docker"] * (os.geteuid() == 0)


def fetch(url, method="GET", **options):
    with requests.Session() as session:
        session.trust_env = False
        return session.request(method, url, timeout=150, **options)


class Installation:
    """Every read of an object from the account `gold` breaks its SLA."""

    def __init__(self, sandbox, ceph, mirror):
        self.sandbox, self.ceph, self.mirror = sandbox, ceph, mirror
        self.catalog, self.gold = unique("seen"), unique("AUTH_gold")
        self.addresses = {name: f"127.0.0.1:{free_port()}" for name in [*PLUGINS, "shim"]}
        self.conf = sandbox.configure("")
        self.configure()
        self.pools_before = set(ceph.list_pools())
        self.daemons = {}

    def configure(self, more=""):
        swift = self.mirror.configure(listen=self.addresses["shim"], sla_interval="1s")
        metrics = "\n".join(f"tenantry {plugin} metrics listen = {self.addresses[plugin]}"
                            for plugin in PLUGINS)
        self.conf.with_name("tenantry.conf").write_text(f"""{swift.read_text()}
            [client.tenantry]
            tenantry plugins = {", ".join(PLUGINS)}
            tenantry catalog pool = {self.catalog}
            tenantry placement interval = 2s
            tenantry docker socket = {self.sandbox.dir}/run/{self.catalog}.sock
            tenantry docker root = {self.sandbox.dir}/mounts/{self.catalog}
            {metrics}
            [tenantry.policy.stripe]
            clusters = a, b
            data = 1
            [tenantry.sla.gold]
            accounts = {self.gold}
            min read rate = 100G
            min transfer size = 1
            {more}
            """)

    def start(self):
        for plugin in PLUGINS:
            if not (plugin in self.daemons and self.daemons[plugin].running()):
                self.daemons[plugin] = self.spawn(f"tenantry-{plugin}").ready()

    def spawn(self, *words):
        return self.sandbox.spawn(*words, "-c", self.conf)

    def run(self, *words, **options):
        return self.sandbox.run("tenantry", *words, "-c", self.conf, **options)

    def json(self, *words, **options):
        return json.loads(self.run(*words, "--format", "json", **options).stdout)

    def problems(self, command):
        """What `status` or `doctor` finds wrong, by check."""
        return {finding["check"]: finding for finding in self.json(command, expect=None)["findings"]
                if finding["severity"] != "ok"}

    def swift_client(self):
        return Account.log_in(f"http://{self.addresses['shim']}", "tenantry:service",
                              self.mirror.key, self.gold)

    def get(self, plugin, path):
        return fetch(f"http://{self.addresses[plugin]}{path}")

    def close(self):
        codes = [daemon.stop() for daemon in self.daemons.values() if daemon.running()]
        for pool in set(self.ceph.list_pools()) - self.pools_before:
            self.ceph.delete_pool(pool)
        assert not any(codes)
