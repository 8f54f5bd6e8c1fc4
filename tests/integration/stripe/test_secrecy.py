"""Who may store and read shards, what the services hold, and that the format is as documented."""
import hashlib
import hmac
import json
import struct

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from harness.mirror import Account
from harness.sandbox import unique, wait_for
from harness.stripes import CELL, SHARDS, md5, noise, prefix_of

TEXT = b"Nobody else may read this line. " * 9000


def with_check(manifest):
    fields = {name: value for name, value in manifest.items() if name != "check"}
    text = json.dumps(fields, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
    return {**fields, "check": hashlib.sha256(text.encode()).hexdigest()[:16]}


def test_a_caller_without_write_access_stores_no_shard(shared):
    box = unique("box")
    owner = Account.log_in(shared.shim.url, "test:tester", "testing")
    guest = Account.log_in(shared.shim.url, "test:tester3", "testing3")
    owner.put(box, headers={"X-Rais-Policy": "stripe", "X-Container-Read": "test:tester3"})
    owner.put(f"{box}/own", TEXT)

    def uploads():
        return sum(len(proxy.seen("PUT", SHARDS)) for proxy in shared.faults.values())

    before = uploads()
    guest.put(f"{box}/new", TEXT, expect=403)
    guest.request("COPY", f"{box}/own", headers={"Destination": f"{box}/copy"}, expect=403)
    Account(owner.url, None).put(f"{box}/new", TEXT, expect=401)
    assert uploads() == before
    assert guest.get(f"{box}/own").content == TEXT
    Account(owner.url, None).get(f"{box}/own", expect=401)
    Account(f"{shared.shim.url}/v1/{shared.service_account}", shared.user.token).get(SHARDS,
                                                                                     expect=403)


def test_a_manifest_cannot_point_at_the_shards_of_another(shared):
    shared.user.put("sealed/victim", TEXT)
    stolen = shared.manifest("sealed/victim")
    kind = {"Content-Type": shared.direct["a"].head("sealed/victim").headers["Content-Type"]}
    box = unique("box")
    other = Account.log_in(shared.shim.url, "test2:tester2", "testing2")
    other.put(box, headers={"X-Rais-Policy": "sealed"})
    other.put(f"{box}/x", json.dumps(stolen), headers=kind, expect=400)

    renamed = with_check({**stolen, "account": "AUTH_test2", "container": box, "object": "x"})
    for forged, status in (stolen, 500), (renamed, 503):
        for name in "ab":
            Account.log_in(shared.urls[name], "test2:tester2", "testing2").put(
                f"{box}/x", json.dumps(forged), headers=kind)
        assert TEXT[:20] not in other.get(f"{box}/x", expect=status).content


def test_a_shortened_manifest_replaces_no_shard(stripes):
    stripes.open().put("box/text", TEXT)
    short = with_check({**stripes.manifest("box/text"), "size": 0, "md5": md5(b"")})
    for name in "ab":
        stripes.direct[name].put("box/text", json.dumps(short))
    assert stripes.rais("repair", expect=1)["shards"]["rebuilt"] == 0
    cluster, shard = stripes.shard("box/text", 0)
    assert stripes.ledger[cluster].get(shard).content.startswith(TEXT[:CELL])


def test_a_wiped_mirror_has_no_word_on_the_policy(stripes):
    """Clients create their container before each upload, and on a wiped mirror it has none."""
    stripes.open()
    assert stripes.shim.stop() == 0
    stripes.ledger["a"].delete("tenantry-hints/member")
    stripes.direct["a"].delete("box")
    user = stripes.client(stripes.start_shim())
    user.put("box")
    user.put("plain")
    stripes.faults["b"].status(503, method="PUT", path="/plain/")
    user.put("plain/makes-b-suspect", b"x")
    user.put("box/text", TEXT)
    assert stripes.manifest("box/text")["size"] == len(TEXT)
    stripes.faults["b"].clear()
    stripes.rais("repair", stripes.account)
    for name in "ab":
        assert stripes.direct[name].head("box").headers["X-Container-Meta-Rais-Policy"] == "stripe"


def test_no_service_holds_a_readable_byte(shared):
    def held(path):
        places = [shared.shard(path, index) for index in range(3)]
        return b"".join([shared.direct["a"].get(path).content] +
                        [shared.ledger[name].get(shard).content for name, shard in places])

    shared.user.put("box/text", TEXT)
    shared.user.put("sealed/text", TEXT)
    assert TEXT[:8] in held("box/text")
    assert TEXT[:8] not in held("sealed/text")


def test_the_format_is_as_documented(shared):
    """Reads an object from its second data shard and its parity, with none of the shim's code."""
    data = noise(300_001)
    shared.user.put("sealed/ü", data)
    manifest = shared.manifest("sealed/ü")
    assert manifest == with_check(manifest)
    purpose = f"tenantry cells {prefix_of(shared.account, 'sealed/ü')}{manifest['id']} 2+1"
    key = bytes.fromhex(shared.keys["k1"].read_text())
    cipher = AESGCM(hmac.digest(key, purpose.encode(), "sha256"))
    shards = {index: shared.ledger[name].get(shard).content
              for index in (1, 2) for name, shard in [shared.shard("sealed/ü", index)]}
    result = b""
    for row in range(manifest["size"] // (2 * CELL) + 1):
        length = min(2 * CELL, manifest["size"] - len(result))
        start, width = row * (CELL + 16), (length + 1) // 2
        second, parity = (cipher.decrypt(struct.pack(">IQ", index, row),
                                         shard[start:start + width + 16], struct.pack(">I", length))
                          for index, shard in shards.items())
        result += (bytes(a ^ b for a, b in zip(second, parity)) + second)[:length]
    assert (result, manifest["md5"]) == (data, md5(data))
    assert json.loads(shards[1].splitlines()[-1]) == manifest


def test_parity_rotates_and_shards_stay_where_the_policy_says(shared):
    with_parity = set()

    def has_been_everywhere():
        shared.user.put("box/turn", b"x")
        with_parity.add(shared.shard("box/turn", 2)[0])
        return with_parity == set("abc")

    wait_for(has_been_everywhere, "parity on every cluster", interval=0)
    shared.user.put("copies/here", TEXT)
    prefix = prefix_of(shared.account, "copies/here")
    assert sorted(name for name, shard in shared.shards() if shard.startswith(prefix)) == ["b", "c"]

    shared.user.put("box/mebibyte", noise(1 << 20))
    places = [(shared.direct[name], "box/mebibyte") for name in "ab"] + [
        (shared.ledger[name], shard) for name, shard in
        (shared.shard("box/mebibyte", index) for index in range(3))]
    stored = sum(int(account.head(path).headers["Content-Length"]) for account, path in places)
    assert 1.5 < stored / (1 << 20) <= 1.52


def test_keys_rotate(stripes):
    stripes.add_key("old")
    stripes.policies["stripe"]["key"] = "old"
    stripes.open().put("box/one", TEXT)
    stripes.add_key("new")
    stripes.policies["stripe"]["key"] = "new"
    user = stripes.open()
    user.put("box/two", TEXT)
    assert user.get("box/one").content == TEXT
    assert stripes.rais("scrub")["shards"]["keys"] == {"old": 1, "new": 1}

    stripes.keys["old"] = stripes.keys["new"]
    mistaken = stripes.open()
    assert "key" in mistaken.get("box/one", expect=500).text
    assert "another key" in stripes.rais("repair", expect=1)["findings"][0]["reason"]

    user.request("COPY", "box/one", headers={"Destination": "box/one"})
    assert mistaken.get("box/one").content == TEXT
    assert stripes.rais("scrub")["shards"]["keys"] == {"new": 2}
