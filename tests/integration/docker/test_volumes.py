"""Volumes as a user of Docker or Podman meets them."""
import json

import pytest

from harness.sandbox import unique, wait_for
from harness.volumes import Writer


def test_a_bare_run_creates_an_empty_volume_that_keeps_its_data(docker):
    name = unique("x")
    docker.shell(name, '[ -z "$(ls -A /data)" ]; echo kept >/data/file', "--volume-driver=tenantry")
    assert docker.read(name, "file") == "kept\n"
    volume, = json.loads(docker("volume", "inspect", name).stdout)
    assert volume["Scope"] == "global"
    assert {"tenant": "docker", "size": 10 << 30, "holder": None}.items() <= volume["Status"].items()


@pytest.mark.parametrize("fstype", ["ext4", "xfs"])
def test_options_take_effect_and_show_in_inspect(sandbox, docker, tenant, rbd, fstype):
    name = docker.create(tenant=tenant, size="400M", fstype=fstype, mount_options="noexec,discard",
                         weight=3, reserve=100, limit="5000,200M")
    container = docker.start(name)
    mount = docker.inside(container, "grep /data /proc/mounts").stdout
    assert f" {fstype} " in mount and "noexec" in mount

    status = docker.status(name)
    where, = sandbox.json("tenantry", "tenant", "where", tenant)
    assert (status["pool"], status["namespace"]) == (where["pool"], where["namespace"])
    assert rbd(status, "ls").split() == [name]
    assert status["holder"] and status["size"] == 400 << 20
    assert {"weight": 3, "reserve_iops": 100, "limit_iops": 5000,
            "limit_bytes": 200 << 20}.items() <= status["share"].items()

    docker.inside(container, "dd if=/dev/urandom of=/data/big bs=1M count=64 conv=fsync")
    full = docker.status(name)["used"]
    assert full >= 64 << 20
    docker.inside(container, "rm /data/big; sync")
    wait_for(lambda: docker.inside(container, "touch /data/x; sync")
             and docker.status(name)["used"] <= full - (48 << 20), "discards to free space")


@pytest.mark.parametrize("options, message", [
    ({"szie": "1G"}, 'unknown option "szie"; did you mean "size"?'),
    ({"size": "10"}, "a volume has 16 MiB to 1 PiB"),
    ({"tenant": "no/such"}, "there is no tenant no/such"),
    ({"size": "32M", "mount_options": "bogus"}, 'with "bogus"'),
    ({"snapshot": "nothing@snap"}, "no such volume: nothing"),
    ({"image": "nothing"}, "no image called nothing"),
])
def test_a_bad_option_is_refused_and_leaves_no_volume(sandbox, docker, options, message):
    name = unique("volume")
    assert message in docker.create(name, expect=1, **options)
    assert name not in sandbox.run("tenantry", "volume", "ls").stdout


def test_an_existing_image_is_used_but_never_formatted_or_removed(sandbox, docker, tenant, rbd,
                                                                  tmp_path):
    where, = sandbox.json("tenantry", "tenant", "where", tenant)
    (tmp_path / "files").mkdir()
    (tmp_path / "files/old").write_text("from before\n")
    sandbox.run("mkfs.ext4", "-d", tmp_path / "files", tmp_path / "disk", "32M")
    (tmp_path / "noise").write_bytes(b"not a file system" * (1 << 20))
    for image in ("disk", "noise"):
        sandbox.run("rbd", "import", tmp_path / image, "{pool}/{namespace}/".format(**where) + image)

    assert "never formatted" in docker.create(tenant=tenant, image="noise", expect=1)
    assert "add -o image=noise" in docker.create("noise", tenant=tenant, expect=1)
    assert rbd(where, "export", "noise", "-", text=False) == (tmp_path / "noise").read_bytes()

    name = docker.create(tenant=tenant, image="disk", read_only="true")
    assert f"already is the volume {name}" in docker.create(tenant=tenant, image="disk", expect=1)
    assert docker.read(name, "old") == "from before\n"
    assert "Read-only" in docker.shell(name, "touch /data/new", expect=1).stderr
    docker("volume", "rm", name)
    assert rbd(where, "ls").split() == ["disk", "noise"]


def test_a_wrecked_file_system_is_not_formatted_again(ceph, docker, rbd):
    import rbd as librbd
    name = docker.create(size="32M")
    status = docker.status(name)
    with ceph.open_ioctx(status["pool"]) as io:
        io.set_namespace(status["namespace"])
        with librbd.Image(io, name) as image:
            image.write(bytes(1 << 16), 0)
    before = rbd(status, "export", name, "-", text=False)
    docker.create(name, size="32M")
    assert "cannot mount" in docker.shell(name, "true", expect=None).stderr
    assert rbd(status, "export", name, "-", text=False) == before


def test_containers_share_a_volume_and_one_stopping_leaves_the_other(docker):
    name = docker.create(size="32M")
    first, second = docker.start(name), docker.start(name)
    docker.inside(first, "echo shared >/data/file")
    docker("cp", f"{second}:/data/file", "-")  # Mount and Unmount, with the ID that it runs under
    docker("rm", "--force", first)
    assert docker.inside(second, "cat /data/file; echo more >/data/file; sync").stdout == "shared\n"
    assert docker.status(name)["holder"]
    docker("rm", "--force", second)
    wait_for(lambda: not docker.status(name)["holder"], "the volume to be let go")


def test_restarts_of_the_driver_and_of_docker_disturb_no_container(sandbox, docker):
    name = docker.create(size="64M")
    writer = Writer(docker, name)
    for end in (sandbox.kill, sandbox.stop):
        end("docker-volume")
        writer.wait_for_progress()
        sandbox.start("docker-volume")
    sandbox.stop("dockerd")
    sandbox.start("dockerd")
    writer.finish()


def test_a_mounted_volume_moves_with_its_tenant(sandbox, docker, tenant, rbd):
    name = docker.create(tenant=tenant, size="400M", weight=2)
    docker.shell(name, "head -c 20000000 /dev/urandom >/data/old; md5sum /data/old >/data/sum")
    before, target = docker.status(name), unique("pool")
    writer = Writer(docker, name)
    sandbox.run("tenantry", "move", tenant, target)
    sandbox.run("tenantry", "volume", "snapshot", name, "after")
    writer.finish()

    after = docker.status(name)
    assert (after["pool"], after["share"]["weight"]) == (target, 2)
    assert name not in rbd(before, "ls", expect=None)
    docker.shell(name, "md5sum -c /data/sum")


def test_a_volume_follows_its_tenant_through_a_rename(sandbox, docker, tenant):
    name = docker.create(tenant=tenant, size="32M")
    docker.shell(name, "echo kept >/data/file")
    sandbox.run("tenantry", "tenant", "set", tenant, "--rename", tenant + "-new")
    sandbox.run("tenantry", "tenant", "add", tenant)
    assert docker.read(name, "file") == "kept\n"
    assert docker.status(name)["tenant"] == tenant + "-new"


def test_a_volume_is_under_qos(sandbox, docker, tenant):
    name = docker.create(tenant=tenant, size="64M", limit=50)
    with sandbox.spawn("tenantry-qos").ready() as qos:
        docker.start(name, "while :; do dd if=/dev/zero of=/data/f bs=4k count=999 oflag=direct "
                           "conv=notrunc; done")
        wait_for(lambda: 0 < docker.status(name)["share"].get("now", {}).get("iops", 0) <= 60,
                 "the limit to show in the measured rate", interval=0.5)
        assert qos.stop() == 0


def test_podman(sandbox, docker, tmp_path):
    (tmp_path / "containers.conf").write_text(
        f'[containers]\ndefault_ulimits = []\n[engine]\nevents_logger = "none"\nlock_type = "file"\n'
        f'volume_plugin_timeout = 60\n'
        f'[engine.volume_plugins]\ntenantry = "{sandbox.dir}/run/plugins/tenantry.sock"\n')
    folder = sandbox.dir / unique("podman")

    def podman(*words, **options):
        return sandbox.run("podman", "--root", folder / "root", "--runroot", folder / "run",
                           "--tmpdir", folder / "tmp", "--storage-driver=vfs",
                           "--cgroup-manager=cgroupfs", *words, **options,
                           env={"CONTAINERS_CONF": str(tmp_path / "containers.conf")})

    name = unique("volume")
    refusal = podman("volume", "create", "--driver=tenantry", "--opt=szie=1G", name, expect=125)
    assert "unknown option" in refusal.stderr
    podman("volume", "create", "--driver=tenantry", "--opt=size=32M", name)
    for line in ("one", "two"):
        podman("run", "--rm", "--network=none", f"--volume={name}:/data",
               "--cgroup-parent=/tenantry-" + (sandbox.dir / "port").read_text().strip(),
               "--rootfs", sandbox.dir / "dockerd/image", "sh", "-c", f"echo {line} >>/data/file")
    assert docker.read(name, "file") == "one\ntwo\n"
    podman("volume", "reload")
    podman("volume", "rm", name)
    assert name not in sandbox.run("tenantry", "volume", "ls").stdout
