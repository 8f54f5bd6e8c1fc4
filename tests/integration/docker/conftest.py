"""Fixtures for the volume tests, which need root, FUSE and loop devices."""
import os
import signal

import pytest

from harness.sandbox import unique
from harness.volumes import Docker, Host, server_of


@pytest.fixture(scope="package", autouse=True)
def driver(sandbox, ceph):
    if os.geteuid() != 0:
        pytest.skip("mounting volumes needs root")
    sandbox.up("docker-volume")
    yield
    sandbox.stop("docker-volume")
    sandbox.stop("dockerd")


@pytest.fixture
def docker(sandbox):
    client = Docker(sandbox)
    yield client
    client.clean_up()


@pytest.fixture
def tenant(sandbox):
    path = unique("volumes") + "/acme"
    sandbox.run("tenantry", "tenant", "add", path)
    return path


@pytest.fixture
def hosts(sandbox):
    """Makes more hosts, and leaves nothing of theirs mounted."""
    made = []

    def make(settings=""):
        made.append(Host(sandbox, settings))
        return made[-1]

    yield make
    for host in made:
        if host.driver.running():
            assert host.driver.stop() == 0
        for mountpoint in host.root.glob("*/mount"):
            if server := server_of(host.root, mountpoint.parent.name):
                os.kill(server, signal.SIGCONT)
            sandbox.run("umount", "--lazy", mountpoint, expect=None)


@pytest.fixture
def rbd(sandbox):
    """Runs the rbd command in the pool and namespace of a volume's status."""
    def run(status, *words, **options):
        return sandbox.run("rbd", "--pool", status["pool"], "--namespace", status["namespace"],
                           *words, **options).stdout
    return run
