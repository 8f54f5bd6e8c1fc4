"""Clusters that have other names for an account, and other credentials for a user."""
import pytest

from harness.mirror import Account, Mirror
from harness.sandbox import unique
from harness.wire import take_down, temporary


@pytest.fixture(scope="module")
def renamed(sandbox, tmp_path_factory):
    """On cluster a, which serves reads, the account has another name, and tester is tester2."""
    logins = tmp_path_factory.mktemp("names") / "logins"
    logins.write_bytes(b"\xef\xbb\xbf# client, cluster\r\n"
                       b"test:tester testing\ttest2:tester2 testing2\r\n")
    with Mirror(sandbox, repair="false") as mirror:
        mirror.alias = mirror.account + "-on-a"
        mirror.sections["a"].update({
            "accounts": f"{mirror.account}={mirror.alias}, AUTH_test=AUTH_test2",
            "logins file": logins})
        mirror.direct["a"] = Account.log_in(mirror.urls["a"], "tenantry:service", mirror.key,
                                            mirror.alias)
        mirror.start_shim()
        yield mirror


@pytest.fixture
def client(renamed):
    return renamed.client(renamed.shims[0])


def test_one_login_reaches_both_users(renamed):
    user, name = Account.log_in(renamed.shims[0].url, "test:tester", "testing"), unique("box")
    assert user.url.endswith("/AUTH_test")
    user.put(name)
    assert Account.log_in(renamed.urls["a"], "test2:tester2", "testing2").has(name)
    assert Account.log_in(renamed.urls["b"], "test:tester", "testing").has(name)
    user.delete(name)


def test_clients_never_see_the_other_name(renamed, client, box):
    own = renamed.account
    client.put(f"{box}/o", b"x")
    answers = [
        client.request("COPY", f"{box}/o", headers={"Destination": f"{box}/copy",
                                                    "Destination-Account": own}),
        client.put(f"{box}/link", headers={"X-Symlink-Target": f"{box}/o",
                                           "X-Symlink-Target-Account": own}),
        client.get(f"{box}/link"),
        client.get(f"{box}/link", query={"symlink": "get"}),
        client.get(box, query={"format": "json"}),
        client.get(query={"format": "xml"}),
        Account(client.url, None).get(box, expect=401),
    ]
    for answer in answers:
        assert renamed.alias not in f"{answer.headers} {answer.text}"
    assert answers[2].headers["Content-Location"] == f"/v1/{own}/{box}/o"
    assert answers[4].json()[1]["symlink_path"] == f"/v1/{own}/{box}/o"
    for account in renamed.direct.values():
        assert account.get(f"{box}/link").content == account.get(f"{box}/copy").content == b"x"


def test_acls_name_each_clusters_own_user(renamed, client, box):
    client.post(box, {"X-Container-Write": "test:tester"})
    assert renamed.direct["a"].head(box).headers["X-Container-Write"] == "test2:tester2"
    assert client.head(box).headers["X-Container-Write"] == "test:tester"
    Account.log_in(renamed.shims[0].url, "test:tester", "testing", renamed.account).put(f"{box}/o")


@pytest.mark.parametrize("digest", ["sha256", "sha512"])
def test_temporary_urls_are_signed_again(renamed, client, box, digest):
    client.post(box, {"X-Container-Meta-Temp-URL-Key-2": "key"})
    anyone, path = Account(client.url, None), f"{box}/o"
    anyone.put(path, b"x", query=temporary(client, "PUT", path, "key", digest))
    assert all(account.has(path) for account in renamed.direct.values())
    reading = temporary(client, "GET", path, "key", digest)
    anyone.get(path, query=reading)
    anyone.head(path, query=reading)
    anyone.delete(path, query=reading, expect=401)
    anyone.get(path, query=temporary(client, "GET", path, "wrong", digest), expect=401)


def test_a_name_that_stands_for_another_is_closed(renamed, client):
    Account(client.url + "-on-a", client.token).get(expect=403)
    assert renamed.hints() == []


def test_clusters_that_disagree_on_a_users_account_say_so(mirror):
    mirror.sections["b"]["accounts"] = "AUTH_shop=AUTH_test"
    shim = mirror.start_shim()
    Account(shim.url, None).get("auth/v1.0", expect=500,
                                headers={"X-Auth-User": "test:tester", "X-Auth-Key": "testing"})
    assert 'map it with "accounts"' in shim.output()


def test_mapped_credentials_need_the_clients_own_key(renamed):
    take_down(renamed, "b")
    anyone = Account(renamed.shims[0].url, None)
    anyone.get("auth/v1.0", headers={"X-Auth-User": "test:tester", "X-Auth-Key": "x"}, expect=401)
    anyone.get("auth/v1.0", headers={"X-Auth-User": "test:tester", "X-Auth-Key": "testing"})
