"""Keystone v3 tokens through the shim, against Debian's Keystone and Swift's own middleware."""
import pytest
import requests

from harness.faults import FaultProxy
from harness.mirror import Account, Mirror
from harness.sandbox import unique


def token_of(sandbox, project, user, password):
    domain = {"id": "default"}
    answer = Account(sandbox.env["KEYSTONE"], None).session.post(
        sandbox.env["KEYSTONE"] + "/auth/tokens", timeout=60, json={"auth": {
            "identity": {"methods": ["password"], "password": {
                "user": {"name": user, "password": password, "domain": domain}}},
            "scope": {"project": {"name": project, "domain": domain}}}})
    assert answer.status_code == requests.codes.created, answer.text
    return answer.headers["X-Subject-Token"]


@pytest.fixture
def mirror(sandbox):
    """Both clusters share one Keystone. The shim has no secret, since it seals no token."""
    sandbox.up("keystone")
    with Mirror(sandbox, "", secret_file=None) as made:
        made.account, made.service_account = "KEY_test", unique("KEY_ledger")
        token = token_of(sandbox, "tenantry", "service", made.key)
        for name in "ab":
            url = sandbox.env[f"KEYSTONE_SWIFT_{name.upper()}"]
            made.faults[name] = FaultProxy(url)
            made.sections[name] = {"url": made.faults[name].url, "service user": "service",
                                   "keystone url": sandbox.env["KEYSTONE"],
                                   "service account": made.service_account}
            made.direct[name] = Account(f"{url}/v1/KEY_test", token)
            made.ledger[name] = Account(f"{url}/v1/{made.service_account}", token)
        made.shim = made.start_shim()
        made.wait_until_repaired()
        yield made


def client_of(mirror, *user, account="KEY_test"):
    return Account(f"{mirror.shim.url}/v1/{account}", token_of(mirror.sandbox, *user))


def test_the_swift_client_writes_to_both_and_repair_logs_in_at_keystone(mirror, tmp_path):
    box = unique("box")
    (tmp_path / "file").write_bytes(b"data" * 1000)
    mirror.sandbox.run("swift", "upload", box, "file", cwd=tmp_path, env={
        "OS_AUTH_URL": mirror.sandbox.env["KEYSTONE"], "OS_IDENTITY_API_VERSION": "3",
        "OS_USERNAME": "tester", "OS_PASSWORD": "testing", "OS_PROJECT_NAME": "test",
        "OS_USER_DOMAIN_ID": "default", "OS_PROJECT_DOMAIN_ID": "default",
        "OS_STORAGE_URL": f"{mirror.shim.url}/v1/KEY_test"})
    for account in mirror.direct.values():
        assert account.get(f"{box}/file").content == b"data" * 1000

    client = client_of(mirror, "test", "tester", "testing")
    mirror.faults["a"].drop()
    client.put(f"{box}/later", b"data")
    client.delete(f"{box}/file")
    mirror.faults["a"].clear()
    mirror.wait_until_repaired()
    assert mirror.direct["a"].names(box) == ["later"]
    assert mirror.rais("scrub", f"KEY_test/{box}")["objects"] == 1


def test_the_clusters_decide_what_a_token_may_do(mirror):
    box = unique("box")
    owner = client_of(mirror, "test", "tester", "testing")
    member = client_of(mirror, "test", "tester3", "testing3")
    stranger = client_of(mirror, "test2", "tester2", "testing2")
    owner.put(box)
    owner.put(f"{box}/file", b"data")
    for client in (member, stranger):
        client.get(f"{box}/file", expect=403)
        client.put(f"{box}/other", b"data", expect=403)
    Account(owner.url, "gAAAAA-no-such-token").get(f"{box}/file", expect=401)
    assert [account.names(box) for account in mirror.direct.values()] == [["file"], ["file"]]

    owner.post(box, {"X-Container-Read": "test2:*"})
    assert stranger.get(f"{box}/file").content == b"data"
    stranger.delete(f"{box}/file", expect=403)
    client_of(mirror, "tenantry", "service", mirror.key,
              account=mirror.service_account).get("tenantry-hints", expect=403)
    assert mirror.hints() == []
