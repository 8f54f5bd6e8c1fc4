"""The catalog and the leader lease, on a real cluster."""
import signal

import pytest

from harness.sandbox import BUILD, unique, wait_for

CLIENT = BUILD / "tests/integration/catalog-client"


@pytest.fixture
def name(ceph):
    return unique("test")


def test_racing_writers_lose_no_update_and_read_no_torn_book(sandbox, name):
    writers = [sandbox.spawn(CLIENT, "count", name) for _ in range(3)]
    for writer in writers:
        assert writer.wait(120) == 0, writer.output()
    assert sandbox.json(CLIENT, "get", name) == 30


def test_reading_creates_no_pool(sandbox, ceph, name):
    conf = sandbox.configure(f"[global]\ntenantry catalog pool = {name}\n")
    assert sandbox.json(CLIENT, "get", name, "-c", conf) is None
    assert not ceph.pool_exists(name)


def test_a_watcher_hears_of_commits_and_a_hung_one_blocks_none(sandbox, name):
    with sandbox.spawn(CLIENT, "watch", name).ready() as hung:
        hung.signal(signal.SIGSTOP)
        watcher = sandbox.spawn(CLIENT, "watch", name).ready()
        sandbox.run(CLIENT, "count", name)
        watcher.wait_for_output("changed")
        assert watcher.stop() == 0


def test_a_newer_format_is_refused_and_left_alone(sandbox, ceph, name):
    sandbox.run(CLIENT, "count", name)
    with ceph.open_ioctx("tenantry") as io:
        io.set_xattr(name, "tenantry.format", b"2")
        assert "upgrade Tenantry" in sandbox.run(CLIENT, "count", name, expect=1).stderr
        assert io.get_xattr(name, "tenantry.revision") == b"10"


def test_a_ceph_conf_saved_on_windows_connects(sandbox, name, tmp_path):
    (tmp_path / "ceph.conf").write_text(sandbox.conf.read_text(), "utf-8-sig", newline="\r\n")
    assert sandbox.json(CLIENT, "get", name, "-c", tmp_path / "ceph.conf") is None


def test_a_user_without_a_key_is_told_what_to_do(sandbox, name):
    error = sandbox.run(CLIENT, "get", name, "--id", "nobody", expect=1).stderr
    assert "cannot connect to Ceph as client.nobody" in error


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_a_standby_takes_over(sandbox, name, ending):
    with sandbox.spawn(CLIENT, "hold", name).wait_for_output(": leading") as first:
        with sandbox.spawn(CLIENT, "hold", name) as second:
            second.wait_for_output(f"pid {first.pid}")
            first.signal(ending)
            second.wait_for_output(": leading")
            assert second.stop() == 0


def test_a_stalled_leader_knows_that_it_has_lost(sandbox, name):
    with sandbox.spawn(CLIENT, "hold", name).wait_for_output(": leading") as first:
        first.signal(signal.SIGSTOP)
        with sandbox.spawn(CLIENT, "hold", name).wait_for_output(": leading") as second:
            first.signal(signal.SIGCONT)
            wait_for(lambda: f"pid {second.pid}" in first.output(), "the old leader to stand by")
            assert "no longer leading" in first.output()
