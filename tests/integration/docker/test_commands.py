"""Growing, snapshots, rollback and the trash."""
import json
import time
from pathlib import Path

import pytest

from harness.sandbox import unique, wait_for


def has_cap_sys_resource():
    effective = Path("/proc/self/status").read_text().split("CapEff:")[1].split()[0]
    return int(effective, 16) >> 24 & 1


def mebibytes(done):
    return int(done.stdout.splitlines()[-1].split()[1])


@pytest.mark.parametrize("fstype", ["xfs", "ext4"])
def test_a_volume_grows_mounted_or_not(sandbox, docker, fstype):
    name = docker.create(size="400M", fstype=fstype)
    container = docker.start(name)
    if fstype == "ext4" and not has_cap_sys_resource():
        error = sandbox.run("tenantry", "volume", "resize", name, "800M", expect=1).stderr
        assert "could not grow the file system" in error and "Permission denied" in error
        pytest.skip("the kernel grows a mounted ext4 only with CAP_SYS_RESOURCE")

    assert sandbox.json("tenantry", "volume", "resize", name, "800M")["filesystem_grown"]
    assert 700 < mebibytes(docker.inside(container, "df -m /data")) <= 800
    docker.inside(container, "fallocate -l 600M /data/big; echo end >>/data/big; sync")
    assert "can only grow" in sandbox.run("tenantry", "volume", "resize", name, "500M",
                                          expect=1).stderr
    docker("rm", "--force", container)
    assert not sandbox.json("tenantry", "volume", "resize", name, "1200M")["filesystem_grown"]
    assert mebibytes(docker.shell(name, "tail -c 4 /data/big | grep end; df -m /data")) > 1100


@pytest.mark.parametrize("fstype", ["xfs", "ext4"])
def test_a_snapshot_has_unsynced_writes_and_can_be_cloned(sandbox, docker, rbd, fstype):
    name = docker.create(size="400M", fstype=fstype)
    container = docker.start(name)
    docker.inside(container, "echo first >/data/file")
    sandbox.run("tenantry", "volume", "snapshot", name, "ours")
    docker.inside(container, "echo second >/data/other")
    rbd(docker.status(name), "snap", "create", f"{name}@stock")
    docker.inside(container, "echo thawed >/data/file; sync")

    clone = docker.create(snapshot=f"{name}@ours")
    assert docker.read(clone, "file") == "first\n"
    assert docker.read(docker.create(snapshot=f"{name}@stock"), "other") == "second\n"
    assert "cannot be smaller" in docker.create(snapshot=f"{name}@ours", size="350M", expect=1)
    assert docker.status(name)["snapshots"] == ["ours", "stock"]


def test_a_snapshot_that_is_killed_leaves_nothing_frozen(sandbox, docker):
    name = docker.create(size="32M")
    container = docker.start(name)
    started = time.monotonic()
    sandbox.run("tenantry", "volume", "snapshot", name)
    took = time.monotonic() - started
    for fraction in (0.2, 0.4, 0.7):
        with sandbox.spawn("tenantry", "volume", "snapshot", name):
            time.sleep(took * fraction)
        docker.inside(container, f"echo {fraction} >/data/file; sync")
    assert docker.inside(container, "cat /data/file").stdout == "0.7\n"


def test_a_rollback_keeps_what_it_replaces(sandbox, docker):
    name = docker.create(size="32M")
    docker.shell(name, "echo old >/data/file")
    snapshot = sandbox.json("tenantry", "volume", "snapshot", name)["snapshot"]
    container = docker.start(name)
    docker.inside(container, "echo new >/data/file")
    assert "in use on the host" in sandbox.run("tenantry", "volume", "restore", name, snapshot,
                                               expect=1).stderr
    docker("rm", "--force", container)
    assert "no snapshot" in sandbox.run("tenantry", "volume", "restore", name, "x", expect=1).stderr

    kept = sandbox.json("tenantry", "volume", "restore", name, snapshot)["kept"]
    assert docker.read(name, "file") == "old\n"
    sandbox.run("tenantry", "volume", "restore", name, kept)
    assert docker.read(name, "file") == "new\n"


def test_a_rollback_that_is_killed_is_never_mounted_half_done(sandbox, docker):
    name = docker.create(size="100G")
    docker.shell(name, "echo old >/data/file")
    sandbox.run("tenantry", "volume", "snapshot", name, "old")
    docker.shell(name, "echo new >/data/file")
    with sandbox.spawn("tenantry", "volume", "restore", name, "old"):
        wait_for(lambda: docker.status(name)["state"] == "restoring", interval=0.01)
    assert f"tenantry volume restore {name} old" in docker.shell(name, "true", expect=None).stderr
    sandbox.run("tenantry", "volume", "restore", name, "old")
    assert docker.read(name, "file") == "old\n"


def test_a_removed_volume_can_be_brought_back(sandbox, docker, tenant, rbd):
    name = docker.create(tenant=tenant, size="32M")
    docker.shell(name, "echo precious >/data/file")
    status = docker.status(name)
    docker("volume", "rm", name)
    assert rbd(status, "ls") == "" and name in rbd(status, "trash", "ls")
    assert name in sandbox.run("tenantry", "volume", "ls", "--trash").stdout
    sandbox.run("tenantry", "volume", "restore", name)
    assert docker.read(name, "file") == "precious\n"


def test_the_trash_is_emptied_only_of_our_expired_images(sandbox, docker, hosts, tenant, rbd):
    kept, name = docker.create(tenant=tenant, size="32M"), unique("volume")
    status = docker.status(kept)
    docker("volume", "rm", kept)
    rbd(status, "create", "--size=1M", "theirs")
    rbd(status, "trash", "mv", "theirs")

    host = hosts("tenantry docker trash time = 1s\n")
    host.call("Create", name, Opts={"tenant": tenant, "size": "32M"})
    sandbox.run("tenantry", "volume", "snapshot", name)
    host.call("Remove", name)
    wait_for(lambda: name not in sandbox.run("tenantry", "volume", "ls", "--trash").stdout)
    left = json.loads(rbd(status, "trash", "ls", "--format=json"))
    assert {image["name"] for image in left} == {kept, "theirs"}
