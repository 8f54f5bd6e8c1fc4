"""Dead hosts, killed drivers, and the ways in which Docker and Podman bend the protocol."""
import json
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from harness.sandbox import unique, wait_for
from harness.volumes import server_of

SMALL = {"size": "32M"}


@pytest.fixture
def name():
    return unique("volume")


def write_durably(path, text):
    with open(path, "w") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


def test_a_second_host_is_refused_until_the_first_lets_go(hosts, name):
    first, second = hosts(), hosts()
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda host: host.call("Create", name, Opts=SMALL), (first, second)))
    (first.mount(name) / "file").write_text("handed over")
    for method in ("Mount", "Remove"):
        assert f"in use on the host {first.name}" in second.refusal(method, name, ID="user")
    assert second.call("Get", name)["Volume"]["Status"]["holder"] == first.name
    first.unmount(name)
    assert (second.mount(name) / "file").read_text() == "handed over"


def test_a_dead_holder_is_fenced_and_can_never_write_again(sandbox, hosts, name):
    old, new = hosts(), hosts()
    old.call("Create", name, Opts=SMALL)
    old_file = old.mount(name) / "file"
    write_durably(old_file, "acknowledged")
    server = server_of(old.root, name)
    os.kill(server, signal.SIGSTOP)
    old.driver.signal(signal.SIGSTOP)

    with ThreadPoolExecutor() as pool:
        stale_write = pool.submit(write_durably, old_file, "stale")
        try:
            new_file = new.mount(name) / "file"
            assert new_file.read_text() == "acknowledged"
            write_durably(new_file, "successor")
        finally:
            os.kill(server, signal.SIGCONT)
            old.driver.signal(signal.SIGCONT)
        with pytest.raises(OSError):
            stale_write.result(60)

    wait_for(lambda: not (old.root / name).exists(), "the old host to clear its dead mount")
    assert new.name in old.refusal("Mount", name, ID="user")
    fence = max(entry["until"] for entry in sandbox.json("ceph", "osd", "blocklist", "ls"))
    assert int(fence[:4]) >= time.gmtime().tm_year + 9
    new.unmount(name)
    assert (old.mount(name) / "file").read_text() == "successor"


@pytest.mark.parametrize("fstype", ["ext4", "xfs"])
def test_what_was_synced_survives_the_servers_death(hosts, name, fstype):
    host = hosts()
    host.call("Create", name, Opts={"size": "400M", "fstype": fstype})
    write_durably(host.mount(name) / "file", "synced")
    os.kill(server_of(host.root, name), signal.SIGKILL)
    wait_for(lambda: not server_of(host.root, name))
    assert (host.mount(name, "another") / "file").read_text() == "synced"


def test_the_server_is_an_io_flusher_or_says_that_it_is_not(hosts, name):
    host = hosts()
    host.call("Create", name, Opts=SMALL)
    host.mount(name)
    with open(f"/proc/{server_of(host.root, name)}/stat") as stat:
        flags = int(stat.read().rsplit(") ", 1)[1].split()[6])
    is_flusher = bool(flags & 0x80000)  # PF_MEMALLOC_NOIO
    assert is_flusher != ("PR_SET_IO_FLUSHER needs CAP_SYS_RESOURCE" in host.driver.output())
    if not is_flusher:
        pytest.skip("PR_SET_IO_FLUSHER needs CAP_SYS_RESOURCE")


def test_mount_twice_with_one_id_and_unmount_once(hosts, name):
    host = hosts()
    host.call("Create", name, Opts=SMALL)
    mountpoint = host.mount(name, "same")
    assert host.mount(name, "same") == host.mount(name, "other") == mountpoint
    assert host.call("Path", name)["Mountpoint"] == str(mountpoint)
    host.driver.kill()
    host.start()
    for user in ("other", "other", "stranger"):
        host.unmount(name, user)
    assert mountpoint.is_mount()
    host.unmount(name, "same")
    assert not mountpoint.exists() and not server_of(host.root, name)


def test_a_volume_whose_unmount_never_comes_is_let_go(hosts, name):
    host = hosts("tenantry docker idle time = 1s\n")
    host.call("Create", name, Opts=SMALL)
    (host.mount(name) / "file").write_text("kept")
    wait_for(lambda: not host.call("Get", name)["Volume"]["Status"]["holder"])
    assert (host.mount(name) / "file").read_text() == "kept"


def test_remove_after_a_failed_unmount_wipes_nothing(hosts, name):
    host = hosts()
    host.call("Create", name, Opts=SMALL)
    with open(host.mount(name) / "file", "w") as file:
        file.write("still open")
        host.unmount(name)
        assert "busy" in host.refusal("Remove", name)
    assert (host.mount(name) / "file").read_text() == "still open"


def test_an_image_that_a_vm_has_open_is_neither_mounted_nor_removed(ceph, hosts, name):
    import rbd
    host = hosts()
    host.call("Create", name, Opts=SMALL)
    status = host.call("Get", name)["Volume"]["Status"]
    with ceph.open_ioctx(status["pool"]) as io:
        io.set_namespace(status["namespace"])
        with rbd.Image(io, name):
            for method in ("Mount", "Remove"):
                assert "open in another Ceph client" in host.refusal(method, name, ID="user")


@pytest.mark.parametrize("method", ["Create", "Mount", "Remove"])
def test_a_driver_killed_in_mid_call_finishes_it_when_asked_again(hosts, method):
    host = hosts("tenantry lease time = 2s\n")
    took = None
    for fraction in (None, 0.25, 0.5, 0.8):
        name = unique("volume")
        if method != "Create":
            host.call("Create", name, Opts=SMALL)
        if fraction:
            killer = threading.Timer(took * fraction, host.driver.kill)
            killer.start()
            with suppress(OSError):
                host.call(method, name, Opts=SMALL, ID="user")
            killer.join()
            host.start()
        started = time.monotonic()
        host.call(method, name, Opts=SMALL, ID="user")
        took = took or time.monotonic() - started

        if method == "Remove":
            assert "no such volume" in host.refusal("Get", name)
            host.sandbox.run("tenantry", "volume", "restore", name)
        write_durably(host.mount(name) / "file", "usable")
        host.unmount(name)
        assert not server_of(host.root, name)


def test_volumes_are_not_forgotten_while_the_cluster_is_away(hosts, name):
    host = hosts("tenantry ceph timeout = 20s\n")
    host.call("Create", name, Opts=SMALL)
    assert host.driver.stop() == 0
    settings = host.conf.with_name("tenantry.conf")
    settings.write_text(settings.read_text().replace("20s", "1s"))
    closed_port = int((host.sandbox.dir / "port").read_text()) + 9
    host.start(env={"CEPH_ARGS": f"--mon-host [v2:127.0.0.1:{closed_port}]"})

    assert "no Ceph monitor answered" in host.call("Get", name)["Volume"]["Status"]["error"]
    assert name in [volume["Name"] for volume in host.post("/VolumeDriver.List", None)[1]["Volumes"]]
    assert "no Ceph monitor answered" in host.refusal("Mount", name, ID="user")


def test_bad_requests_are_refused_with_the_reason(hosts, name):
    host = hosts()
    for bad in ("", "../etc", ".known.json", "a/b", "a b", "x" * 129):
        assert "is not a volume name" in host.refusal("Create", bad)
    assert "takes text" in host.refusal("Create", name, Opts={"size": 5})
    assert "not JSON" in host.post("/VolumeDriver.Get", "{")[1]["Err"]
    assert "larger than" in host.post("/VolumeDriver.Get", " " * 100_000)[1]["Err"]
    assert host.post("/VolumeDriver.Nothing", "{}")[0] == 404
    host.call("Create", name, Opts=SMALL)
    assert "with another fstype" in host.refusal("Create", name, Opts={"fstype": "xfs"})
    second = host.sandbox.run("tenantry-docker", "-c", host.conf, expect=1)
    assert "already using" in second.stderr


def test_a_record_from_a_later_release_is_refused(ceph, hosts, name):
    import rados
    host, key = hosts(), f"volume/{name}"
    host.call("Create", name, Opts=SMALL)
    with ceph.open_ioctx("tenantry") as io:
        with rados.WriteOpCtx() as write:
            io.set_omap(write, (key,), (json.dumps({"version": 2}).encode(),))
            io.operate_write_op(write, "volumes")
        try:
            for method in ("Mount", "Create", "Remove"):
                assert "upgrade Tenantry" in host.refusal(method, name, ID="user")
        finally:
            with rados.WriteOpCtx() as write:
                io.remove_omap_keys(write, (key,))
                io.operate_write_op(write, "volumes")
