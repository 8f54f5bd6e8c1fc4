"""A mirror that chooses by SNP, reports ten times a second, and does not repair."""
import signal
import time

import pytest

from harness.mirror import Account, Mirror
from harness.sandbox import unique, wait_for


class Choosing(Mirror):
    def __init__(self, sandbox, clusters="ab"):
        super().__init__(sandbox, clusters, choice="snp", sla_interval="100ms", repair="false")

    def open(self, shim, account=None):
        """A client with a container "box", in the mirror's account or a new one of that name."""
        client = Account.log_in(shim.url, "tenantry:service", self.key, account or self.account)
        client.put("box")
        return client

    def report(self):
        """The one instance's report, made after this call began."""
        began = time.time()
        return wait_for(lambda: [report for report in self.rais("sla")["instances"]
                                 if report["at"] > began], "a report", 120)[0]

    def reload(self, shim, **settings):
        address = shim.url.partition("//")[2]
        shim.conf.write_text(self.configure(listen=address, **settings).read_text())
        shim.signal(signal.SIGHUP)
        shim.wait_for_output("reloaded")

    def profile(self, name):
        return next(each for each in self.report()["profiles"] if each["name"] == name)

    def served(self, method, path="/box/"):
        """How many such requests each cluster has had since the last call."""
        counts = {name: len(proxy.seen(method, path)) for name, proxy in self.faults.items()}
        for proxy in self.faults.values():
            proxy.requests.clear()
        return counts


@pytest.fixture
def mirror(sandbox):
    with Choosing(sandbox) as made:
        yield made


@pytest.fixture
def three(sandbox):
    with Choosing(sandbox, "abc") as made:
        yield made


@pytest.fixture
def gold():
    """The name of an account."""
    return unique("AUTH_gold")
