"""`rais scrub` and `rais repair` on clusters that were changed behind the mirror's back."""
import json
import signal
import socket
import urllib.parse

import pytest

from harness.contents import ODD_NAME, put_large_object, put_one_of_everything, snapshot
from harness.sandbox import wait_for
from harness.wire import archive


def findings(result):
    return {found["path"].partition("/")[2]: (found["problem"], *found["clusters"])
            for found in result["findings"]}


def put_on_both(mirror, path, data=None, **options):
    for account in mirror.direct.values():
        account.put(path, data, **options)


def start_repair(mirror, *words):
    return mirror.sandbox.spawn("tenantry", "rais", "repair", mirror.account, "-c",
                                mirror.configure(), *words)


def test_adopts_one_of_everything_without_flattening_it(mirror):
    a, b = mirror.direct.values()
    put_one_of_everything(a)
    b.put("only-b")
    b.put("only-b/kept", b"kept")
    before = snapshot(a), snapshot(b)

    found = findings(mirror.rais("scrub", mirror.account, expect=1))
    assert found[f"main/{ODD_NAME}"] == found["empty"] == ("missing", "b")
    assert found["only-b/kept"] == ("missing", "a")
    assert found[""] == ("metadata", "b")
    assert (snapshot(a), snapshot(b)) == before

    assert mirror.rais("repair", mirror.account)["mended"] == len(found)
    after = snapshot(b)
    assert snapshot(a) == after
    assert all(after[path] == seen for side in before for path, seen in side.items() if path)
    assert b.get("main/a-pinned").content == b"plain" * 100_000
    assert mirror.hints() == []
    # The account is known now, and need not be named.
    assert mirror.rais("scrub", "--deep")["objects"] == 13


def test_a_static_symlink_to_a_large_object_still_resolves(mirror):
    a, b = mirror.direct.values()
    a.put("box")
    put_large_object(a, "box/large", {"box/z1": b"one", "box/z2": b"two"})
    etag = a.head("box/large").headers["X-Manifest-Etag"]
    a.put("box/a", b"", headers={"X-Symlink-Target": "box/large", "X-Symlink-Target-Etag": etag})
    mirror.rais("repair", mirror.account)
    assert b.get("box/a").content == b"onetwo"


def test_mends_changed_copies_with_the_newest_or_as_told(mirror):
    a, b = mirror.direct.values()
    put_on_both(mirror, "box")
    for name in ("content", "metadata", "same", "told"):
        put_on_both(mirror, f"box/{name}", b"old")
    b.put("box/content", b"new")
    a.post("box/metadata", {"X-Object-Meta-Mood": "new"})

    scope = f"{mirror.account}/box"
    assert list(findings(mirror.rais("scrub", "--quick", scope, expect=1))) == ["box/content"]
    assert findings(mirror.rais("repair", scope)) == {"box/content": ("content", "a"),
                                                      "box/metadata": ("metadata", "b")}
    assert a.get("box/content").content == b"new"
    assert b.head("box/metadata").headers["X-Object-Meta-Mood"] == "new"
    assert not mirror.faults["b"].seen("PUT", "/box/(metadata|same)")

    b.put("box/told", b"tampered")
    b.post("box", {"X-Container-Read": ".r:*"})
    mirror.rais("repair", "--from", "a", scope)
    assert b.get("box/told").content == b"old"
    assert "X-Container-Read" not in b.head("box").headers
    assert snapshot(a) == snapshot(b)


def test_deep_finds_and_mends_rotten_bytes(mirror, data_file):
    put_on_both(mirror, "box")
    put_on_both(mirror, "box/one", b"good" * 1000)
    put_on_both(mirror, "box/two", b"good" * 1000)
    data_file(mirror, "b", "box/one").write_bytes(b"evil" * 1000)
    assert mirror.rais("scrub", mirror.account)["bytes_read"] == 0
    assert findings(mirror.rais("scrub", "--deep", mirror.account, expect=1)) == {
        "box/one": ("damaged", "b")}

    # The rotten copy is the newer one, and must not win for that.
    data_file(mirror, "b", "box/two").write_bytes(b"evil" * 1000)
    mirror.rais("repair", "--deep", mirror.account)
    for account in mirror.direct.values():
        assert account.get("box/one").content == account.get("box/two").content == b"good" * 1000


def test_never_spreads_rotten_bytes(mirror, data_file):
    put_on_both(mirror, "box")
    mirror.direct["a"].put("box/one", b"good" * 1000)
    data_file(mirror, "a", "box/one").write_bytes(b"evil" * 1000)
    result = mirror.rais("repair", mirror.account, expect=1)
    assert "do not match" in result["findings"][0]["reason"]
    assert not mirror.direct["b"].has("box/one")


def test_a_listed_object_that_gives_404_does_not_make_it_loop(mirror, data_file):
    a, b = mirror.direct.values()
    put_on_both(mirror, "box")
    put_on_both(mirror, "box/lost", b"data")
    a.put("box/ghost", b"data")
    data_file(mirror, "a", "box/ghost").unlink()
    data_file(mirror, "a", "box/lost").unlink()

    result = mirror.rais("repair", mirror.account)
    assert findings(result) == {"box/lost": ("missing", "a")}
    assert result["stale_listing_entries"] == 1
    assert a.get("box/lost").content == b"data"
    assert b.names("box") == ["lost"]


def test_goes_on_when_its_token_expires_or_a_cluster_stumbles(mirror):
    a, b = mirror.direct.values()
    put_on_both(mirror, "box")
    for number in range(12):
        a.put(f"box/{number}", b"data" * 50_000)
    mirror.faults["a"].cut_response(1000, method="GET", path="/box/7", times=1)
    mirror.faults["a"].status(503, method="GET", path="/box\\?", times=1)
    mirror.faults["b"].status(498, method="PUT", path="/box/5", times=1)
    held = mirror.faults["b"].hold(method="PUT", path="/box/3", times=1)

    repair = start_repair(mirror)
    held.wait()
    memcached = ("127.0.0.1", urllib.parse.urlsplit(mirror.urls["b"]).port + 4)
    with socket.create_connection(memcached) as connection:
        connection.sendall(b"flush_all\r\n")
        assert connection.recv(16) == b"OK\r\n"
    b.head(expect=401)
    held.lift()
    assert repair.wait() == 0, repair.output()
    mirror.log_in_again("b")
    assert snapshot(a) == snapshot(mirror.direct["b"])


def test_reports_what_cannot_be_copied_and_mends_the_rest(mirror):
    a, b = mirror.direct.values()
    a.put("box")
    put_large_object(a, "box/broken", {"box/segment": b"gone"})
    a.delete("box/segment")
    a.put("box/fine", b"fine")

    result = mirror.rais("repair", mirror.account, expect=1)
    (failed,) = [found for found in result["findings"] if found["state"] == "failed"]
    assert failed["path"].endswith("box/broken") and "segment" in failed["reason"]
    assert b.names("box") == ["fine"]


def test_a_container_that_cannot_be_listed_hides_no_other(mirror):
    for container in ("broken", "fine"):
        put_on_both(mirror, container)
    mirror.direct["a"].put("fine/one", b"data")
    mirror.faults["a"].status(500, method="GET", path="/broken\\?")
    assert findings(mirror.rais("scrub", mirror.account, expect=1)) == {
        "broken": ("unknown",), "fine/one": ("missing", "b")}


def test_an_account_that_was_deleted_is_no_obstacle(mirror):
    put_on_both(mirror, "box")
    mirror.rais("repair", mirror.account)
    for account in mirror.direct.values():
        account.delete("")
    assert mirror.rais("scrub")["in_sync"]


def test_resumes_after_sigkill_and_shows_progress(mirror):
    put_on_both(mirror, "box", archive({f"{number:03}": b"" for number in range(150)}),
                query={"extract-archive": "tar.gz"})
    mirror.direct["a"].put("box/late", b"late")

    stall = mirror.faults["a"].hold(method="HEAD", path="/box/140")
    repair = start_repair(mirror, "--object-rate", "35")
    wait_for(lambda: any(walk["objects"] for walk in mirror.rais("status")["walks"]), "checkpoint")
    repair.wait_for_output("objects compared")
    wait_for(lambda: stall.hits, "every cluster to have the checkpoint")
    repair.kill()
    stall.lift()

    mirror.faults["b"].requests.clear()
    result = mirror.rais("repair", mirror.account)
    assert (result["resumed"], result["objects"], result["mended"]) == (True, 151, 1)
    assert not mirror.faults["b"].seen("HEAD", "/box/0[0-8]")
    assert mirror.rais("status")["walks"] == []


def test_ctrl_c_leaves_no_notice_and_no_half_object(mirror):
    put_on_both(mirror, "box")
    mirror.direct["a"].put("box/big", bytes(4 << 20))
    repair = start_repair(mirror, "--rate", "64K")
    wait_for(lambda: mirror.faults["b"].seen("PUT", "/box/big"), "the copy to begin")
    repair.signal(signal.SIGINT)
    assert repair.wait() == 1 and "resumes" in repair.output()
    assert not mirror.direct["b"].has("box/big")
    b = mirror.rais("status")["clusters"][1]
    assert (b["state"], b["hints"], b["repairing"]) == ("behind", 1, False)


def test_a_cluster_that_is_down_is_never_in_sync(mirror):
    put_on_both(mirror, "box")
    mirror.faults["b"].drop()
    for command in ("scrub", "repair"):
        done = mirror.sandbox.run("tenantry", "rais", command, mirror.account, "-c",
                                  mirror.configure(), expect=1)
        assert "cluster b" in done.stderr
    status = mirror.rais("status")
    assert not status["healthy"]
    assert [cluster["state"] for cluster in status["clusters"]] == ["ok", "down"]


def test_refuses_a_checkpoint_from_a_later_release(mirror):
    put_on_both(mirror, "box")
    mirror.rais("scrub", mirror.account)
    record = mirror.faults["a"].seen("PUT", "/walk/")[0].path.split("/", 3)[3]
    mirror.ledger["a"].put(record, json.dumps({"version": 2}))
    done = mirror.sandbox.run("tenantry", "rais", "scrub", mirror.account, "-c", mirror.configure(),
                              expect=1)
    assert "version 2" in done.stderr


@pytest.mark.parametrize("words, code, message", [
    ([], 1, "name the accounts"),
    (["AUTH_misspelt"], 1, "no cluster has anything in AUTH_misspelt"),
    (["{account}/nowhere"], 1, "no cluster has the container"),
    (["{service_account}"], 1, "own account"),
    (["a/b/c"], 2, "ACCOUNT/CONTAINER"),
    (["--from", "x"], 2, "one of the mirrors"),
    (["--deep", "--quick"], 2, "exclude"),
    (["--rate", "fast"], 2, "fast"),
])
def test_says_what_is_wrong_with_the_command(mirror, words, code, message):
    words = [word.format(**vars(mirror)) for word in words]
    done = mirror.sandbox.run("tenantry", "rais", "repair", *words, "-c", mirror.configure(),
                              expect=code)
    assert message in done.stderr
    assert not mirror.faults["a"].seen("PUT|POST|DELETE")
