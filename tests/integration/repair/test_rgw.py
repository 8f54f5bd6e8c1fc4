"""A mirror of one Swift cluster and Ceph's object gateway."""
import pytest

from harness.contents import ODD_NAME, put_large_object
from harness.faults import FaultProxy
from harness.mirror import Account, Mirror
from harness.sandbox import unique, wait_for

USER = ("test:tester", "testing")


@pytest.fixture
def mirror(sandbox):
    """RGW has no accounts but its users', so this uses those, and a container of its own."""
    sandbox.up("rgw")
    with Mirror(sandbox, "a") as made:
        url = sandbox.env["RGW"]
        made.account, made.box = "AUTH_test", unique("box")
        made.faults["rgw"] = FaultProxy(url)
        made.sections["rgw"] = {"url": made.faults["rgw"].url + "/swift"}
        made.direct = {
            "a": Account.log_in(made.urls["a"], *USER), "rgw": Account.log_in(url, *USER)
        }
        made.ledger["rgw"] = ledger = Account.log_in(url, "tenantry:service", made.key)
        for container in ledger.names():
            for name in ledger.names(container):
                ledger.delete(f"{container}/{name}")
        yield made


def put_samples(account, box):
    account.put(box, headers={"X-Container-Meta-Owner": "shop", "X-Container-Read": ".r:*"})
    account.put(f"{box}/plain", b"plain" * 100_000,
                headers={"Content-Type": "text/plain", "X-Object-Meta-Snake_Case": "calm"})
    account.put(f"{box}/{ODD_NAME}", b"odd", headers={"Content-Type": "text/x-a; b=c"})
    account.put(f"{box}/untyped.png", b"")
    put_large_object(account, f"{box}/large", {f"{box}/z1": b"one" * 400_000, f"{box}/z2": b"two"})
    account.put(f"{box}/dynamic", b"", headers={"X-Object-Manifest": f"{box}/z"})


def assert_samples(account, box):
    assert account.get(f"{box}/plain").content == b"plain" * 100_000
    assert account.get(f"{box}/{ODD_NAME}").content == b"odd"
    for name, mark in (("large", "X-Static-Large-Object"), ("dynamic", "X-Object-Manifest")):
        answer = account.get(f"{box}/{name}")
        assert answer.content == b"one" * 400_000 + b"two" and mark in answer.headers
    assert account.head(box).headers["X-Container-Meta-Owner"] == "shop"


def test_writes_reach_both_and_either_serves_them(mirror):
    shim = mirror.start_shim()
    mirror.wait_until_repaired()
    client, box = Account.log_in(shim.url, *USER), mirror.box
    put_samples(client, box)
    assert mirror.hints() == []
    for account in mirror.direct.values():
        assert_samples(account, box)
    assert mirror.rais("scrub", "--deep", f"AUTH_test/{box}")["objects"] == 7

    mirror.faults["a"].drop()
    assert_samples(client, box)
    client.delete(f"{box}/untyped.png")
    mirror.faults["a"].clear()
    mirror.wait_until_repaired()

    mirror.faults["rgw"].drop()
    wait_for(lambda: client.put(f"{box}/late", b"late", expect=None).ok, "a write")
    client.post(f"{box}/plain", {"X-Object-Meta-Mood": "new"})
    client.post(box, {"X-Remove-Container-Read": "x"})
    mirror.faults["rgw"].clear()
    mirror.wait_until_repaired()
    rgw = mirror.direct["rgw"]
    assert rgw.names(box) == mirror.direct["a"].names(box) and "late" in rgw.names(box)
    assert rgw.head(f"{box}/plain").headers["X-Object-Meta-Mood"] == "new"
    assert not rgw.head(box).headers.get("X-Container-Read")
    assert mirror.rais("scrub", f"AUTH_test/{box}")["in_sync"]


def test_fills_rgw_from_swift(mirror):
    put_samples(mirror.direct["a"], mirror.box)
    assert mirror.rais("repair", f"AUTH_test/{mirror.box}")["mended"] == 8
    assert_samples(mirror.direct["rgw"], mirror.box)
    assert mirror.rais("scrub", "--deep", f"AUTH_test/{mirror.box}")["in_sync"]


def test_fills_swift_from_rgw_but_for_the_manifest_that_rgw_hides(mirror):
    swift, box = mirror.direct["a"], mirror.box
    put_samples(mirror.direct["rgw"], box)
    result = mirror.rais("repair", f"AUTH_test/{box}", expect=1)
    assert (result["mended"], result["failed"]) == (7, 1)
    assert "upload the manifest again" in result["findings"][-1]["reason"]
    assert not swift.has(f"{box}/large")

    put_large_object(swift, f"{box}/large", {f"{box}/z1": b"one" * 400_000, f"{box}/z2": b"two"})
    assert_samples(swift, box)
    assert mirror.rais("repair", f"AUTH_test/{box}")["mended"] == 0
