"""Shards on S3: Ceph's RGW and Swift's s3api, which check every signature. RGW as a mirror."""
import contextlib
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

from harness.mirror import Account
from harness.sandbox import unique, wait_for
from harness.stripes import BRIEF_GRACE, SHARDS, noise

LARGE = noise(14_000_000)


def add_rgw(stripes, name):
    sandbox, user = stripes.sandbox, unique("s3")
    sandbox.up("rgw")
    sandbox.run("radosgw-admin", "-n", "client.rgw", "user", "create", "--uid", user,
                "--display-name", user, "--access-key", user, "--secret", stripes.key)
    stripes.add_cluster(name, sandbox.env["RGW"], protocol="s3",
                        **{"service user": user, "shard container": user})


@pytest.mark.parametrize("service", ["s3api", "rgw"])
def test_shards_on_s3(stripes, service):
    add_rgw(stripes, "s") if service == "rgw" else stripes.add_s3api("s")
    stripes.policies["stripe"].update({"clusters": "a, b, s", "min shards": 3})
    user, s3 = stripes.open(shard_grace=BRIEF_GRACE), stripes.faults["s"]

    s3.status(503, method="PUT", path="partNumber=2", times=2)
    s3.lose_response(method="POST", path="uploadId", times=1)
    user.put("box/small", b"tiny")
    user.put("box/large", LARGE)
    assert len(s3.seen("PUT", "partNumber=1")) == 1 and len(s3.seen("PUT", "partNumber=2")) == 3
    down = stripes.faults["a"].drop(path=SHARDS)
    assert user.get("box/small").content == b"tiny"
    assert user.get("box/large").content == LARGE
    assert user.get("box/large", headers={"Range": "bytes=-5"}).content == LARGE[-5:]
    down.lift()

    gate = s3.hold(method="PUT", path="partNumber=2")
    with ThreadPoolExecutor() as pool, contextlib.suppress(requests.RequestException):
        put = pool.submit(user.put, "box/killed", LARGE)
        gate.wait()
        user.session = requests.Session()
        user.delete("box/small")
        stripes.shim.kill()
        put.result()
    s3.drop(method="PUT")
    counts = stripes.rais("repair", "--deep")["shards"]
    assert s3.seen("DELETE", "uploadId") and counts["collected"] >= 2
    s3.clear()
    counts = stripes.rais("scrub")["shards"]
    assert (counts["objects"], counts["orphans"]) == (1, 0)


def test_listings_are_paged(stripes):
    """Foreign keys fill more than a page, and the orphan behind them must still be found."""
    add_rgw(stripes, "s")
    stripes.policies["stripe"] = {"clusters": "s", "data": 1, "parity": 0}
    user = stripes.open()
    user.put("box/orphan", b"x")
    user.delete("box/orphan")
    prefix = stripes.faults["s"].seen("PUT", "/v1/")[-1].path.rsplit("/", 3)[0]
    bucket = stripes.sections["s"]["shard container"]
    urls = "".join(f'url = "{stripes.sandbox.env["RGW"]}{prefix}/-{number}"\n'
                   for number in range(1001))
    stripes.sandbox.run("curl", "-sSf", "--parallel", "--parallel-max", "8", "-X", "PUT",
                        "--aws-sigv4", "aws:amz:us-east-1:s3", "-H", "Content-Length: 0", "-H",
                        "x-amz-content-sha256: UNSIGNED-PAYLOAD", "-K", "-",
                        input=f'user = "{bucket}:{stripes.key}"\n{urls}')
    assert stripes.rais("scrub")["shards"]["orphans"] == 1
    assert stripes.faults["s"].seen("GET", "[&?]marker=v1")


def test_rgw_as_a_mirror(stripes):
    stripes.sandbox.up("rgw")
    url, box, data = stripes.sandbox.env["RGW"], unique("box"), noise(300_000)
    stripes.add_cluster("rgw", url)
    stripes.sections["rgw"]["url"] += "/swift"
    stripes.ledger["rgw"] = ledger = Account.log_in(url, "tenantry:service", stripes.key)
    for name in ledger.names("tenantry-hints"):
        ledger.delete(f"tenantry-hints/{name}")
    stripes.policies["stripe"].update({"clusters": "a, rgw, c", "min shards": 3})
    shim = stripes.start_shim(mirrors="rgw, a")
    wait_for(lambda: stripes.is_member("a") and stripes.is_member("rgw"), "the mirror")
    user = Account.log_in(shim.url, "test:tester", "testing")
    user.put(box, headers={"X-Rais-Policy": "stripe"})
    user.put(f"{box}/part", data, headers={"Content-Type": "a/b; c=1,2"})
    user.put(f"{box}/whole", b"", headers={"X-Object-Manifest": f"{box}/part"})
    user.put(f"{box}/static", f'[{{"path": "{box}/part"}}]', query={"multipart-manifest": "put"},
             expect=501)
    entry = user.get(box, query={"format": "json"}).json()[0]
    assert (entry["bytes"], entry["content_type"]) == (len(data), "a/b; c=1,2")
    stripes.faults["a"].drop()
    assert user.get(f"{box}/part").content == user.get(f"{box}/whole").content == data
    assert user.get(f"{box}/part", headers={"Range": "bytes=9000-"}).content == data[9000:]
    assert not stripes.hints()


def test_what_is_not_stored_is_not_acknowledged(stripes):
    stripes.add_s3api("s")
    stripes.sections["s"]["service user"] = "test:tester"
    stripes.policies["stripe"] = {"clusters": "s", "data": 1, "parity": 0}
    user = stripes.open()
    user.put("box/data", b"x", expect=503)
    assert "SignatureDoesNotMatch" in stripes.shim.output()
    assert stripes.key not in stripes.shim.output()
    stripes.faults["s"].status(200)
    user.put("box/data", b"x", expect=503)
    assert not user.has("box/data")
