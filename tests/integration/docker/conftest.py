"""Fixtures for the volume tests, which need root, FUSE and loop devices.

Each mount starts a server, and seeking its leaks takes longer than most tests. So most tests use
`host`, which seeks none and spares Docker's cost too, and `other` stands for them all.
"""
import os

import pytest

from harness.sandbox import ROOT, unique
from harness.volumes import Docker, Host, without_leak_check


@pytest.fixture(scope="package", autouse=True)
def driver(sandbox, ceph):
    if os.geteuid() != 0:
        pytest.skip("mounting volumes needs root")
    sandbox.run(ROOT / "scripts/sandbox", "up", "docker-volume", env=without_leak_check(sandbox),
                timeout=600)
    yield
    sandbox.stop("docker-volume")
    sandbox.stop("dockerd")


@pytest.fixture
def docker(sandbox):
    client = Docker(sandbox)
    yield client
    client.clean_up()


@pytest.fixture(scope="package")
def tenant(sandbox, driver):
    path = unique("volumes") + "/acme"
    sandbox.run("tenantry", "tenant", "add", path)
    return path


@pytest.fixture(scope="package")
def place(sandbox, tenant):
    """The pool and namespace of `tenant`."""
    where, = sandbox.json("tenantry", "tenant", "where", tenant)
    return where


@pytest.fixture
def name():
    return unique("volume")


@pytest.fixture(scope="package")
def shared_hosts(sandbox, driver):
    pair = Host(sandbox, env=without_leak_check(sandbox)), Host(sandbox)
    yield pair
    assert [host.driver.stop() for host in pair] == [0, 0]


@pytest.fixture
def host(shared_hosts):
    yield shared_hosts[0]
    shared_hosts[0].clean_up()


@pytest.fixture
def other(shared_hosts):
    yield shared_hosts[1]
    shared_hosts[1].clean_up()


@pytest.fixture
def hosts(sandbox):
    """Makes hosts that a test may configure or kill."""
    made = []

    def make(settings="", env=None):
        made.append(Host(sandbox, settings, without_leak_check(sandbox) if env is None else env))
        return made[-1]

    yield make
    for host in made:
        if host.driver.running():
            assert host.driver.stop() == 0
        host.clean_up()


@pytest.fixture
def pool_of(ceph):
    """Opens the pool and namespace of a volume's status."""
    def open_pool(status):
        io = ceph.open_ioctx(status["pool"])
        io.set_namespace(status["namespace"])
        return io
    return open_pool


@pytest.fixture
def rbd(sandbox):
    """Runs the rbd command in the pool and namespace of a volume's status."""
    def run(status, *words, **options):
        return sandbox.run("rbd", "--pool", status["pool"], "--namespace", status["namespace"],
                           *words, **options).stdout
    return run
