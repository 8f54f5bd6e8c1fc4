"""Clients see ordinary objects, and what a striped container cannot do is refused."""
import email
import hmac
import io
import json
import tarfile
import time
from xml.etree import ElementTree

import pytest

from harness.mirror import Account
from harness.sandbox import unique, wait_for
from harness.stripes import CELL, SHARDS, md5, noise

SLO = {"multipart-manifest": "put"}


def listed(user, container, name):
    return next(entry for entry in user.get(container, query={"format": "json"}).json()
                if entry["name"] == name)


def temporary(shared, method, path, key):
    expires = int(time.time()) + 600
    text = f"{method}\n{expires}\n/v1/{shared.account}/{path}"
    signature = hmac.new(key.encode(), text.encode(), "sha256").hexdigest()
    return {"temp_url_sig": signature, "temp_url_expires": expires}


@pytest.mark.parametrize("container", ["box", "sealed", "copies"])
def test_every_size_comes_back(shared, container):
    user = shared.user
    for size in (0, 1, 3, CELL, 2 * CELL - 1, 2 * CELL, 2 * CELL + 1, 700_001):
        data, path = noise(size), f"{container}/größe ☃/{size}"
        body = iter([data[:7], data[7:]] if size > 7 else [data]) if size % 2 else data
        assert user.put(path, body).headers["Etag"] == md5(data)
        got, head = user.get(path), user.head(path)
        assert got.content == data
        for answer in got, head:
            assert answer.headers["Etag"] == md5(data)
            assert answer.headers["Content-Length"] == str(size)
    user.put(f"{container}/chunked-nothing", iter([]))
    assert user.get(f"{container}/chunked-nothing").content == b""


def test_listings_and_types(shared):
    user, data, kind = shared.user, noise(5000), 'text/x-odd; list="a,b"; share=5%'
    user.put("box/typed", data, headers={"Content-Type": kind})
    user.put("box/guessed.HTML", data)
    assert user.head("box/typed").headers["Content-Type"] == kind
    assert user.head("box/guessed.HTML").headers["Content-Type"] == "text/html"
    entry = listed(user, "box", "typed")
    assert (entry["bytes"], entry["hash"], entry["content_type"]) == (5000, md5(data), kind)
    entry = ElementTree.fromstring(user.get("box", query={"format": "xml", "prefix": "typed"})
                                   .content)[0]
    assert [entry.findtext(name) for name in ("bytes", "hash", "content_type")] == [
        "5000", md5(data), kind]
    for answer in user.head("box"), user.get("box"):
        assert answer.headers["X-Rais-Policy"] == "stripe"
        assert "X-Container-Meta-Rais-Policy" not in answer.headers
    assert "X-Rais-Policy" not in user.head("plain").headers


def test_metadata_and_expiry(shared):
    user, data = shared.user, noise(3000)
    user.put("box/meta", data, headers={"X-Object-Meta-A": "1", "Content-Disposition": "inline"})
    assert user.get("box/meta").headers["Content-Disposition"] == "inline"
    user.post("box/meta", {"X-Object-Meta-B": "2", "Content-Type": "image/png"})
    got = user.get("box/meta")
    assert (got.content, got.headers["Content-Type"]) == (data, "image/png")
    assert (got.headers.get("X-Object-Meta-A"), got.headers["X-Object-Meta-B"]) == (None, "2")
    entry = listed(user, "box", "meta")
    assert (entry["bytes"], entry["content_type"]) == (3000, "image/png")
    user.put("box/void", b"")
    user.post("box/void", {"Content-Type": "text/x-void"})
    got = user.get("box/void")
    assert (got.content, got.headers["Content-Type"]) == (b"", "text/x-void")
    user.post("box/absent", {"Content-Type": "a/b"}, expect=404)
    user.post("box/meta", {"X-Delete-After": "6"})
    wait_for(lambda: not user.has("box/meta"), "expiry")


def test_ranges_and_conditions(shared):
    user, data = shared.user, noise(1_000_000)
    user.put("sealed/ranges", data)

    def get(expect, **headers):
        return user.get("sealed/ranges", expect=expect,
                        headers={name.replace("_", "-"): value for name, value in headers.items()})

    for first, last in (0, 0), (5, 99), (CELL - 1, CELL), (200_000, 600_000), (999_990, 999_999):
        answer = get(206, Range=f"bytes={first}-{last}")
        assert answer.content == data[first:last + 1]
        assert answer.headers["Content-Range"] == f"bytes {first}-{last}/1000000"
    assert get(206, Range="bytes=-10").content == data[-10:]
    assert get(206, Range="bytes=0-").content == data
    assert get(200, Range="bytes=9-1").content == data
    assert get(416, Range="bytes=1000000-").headers["Content-Range"] == "bytes */1000000"
    for wanted in [(0, 9), (20, 29)], [(900_000, 900_100), (3, 70_000)]:
        answer = get(206, Range="bytes=" + ",".join(f"{a}-{b}" for a, b in wanted))
        message = email.message_from_bytes(
            f"Content-Type: {answer.headers['Content-Type']}\r\n\r\n".encode() + answer.content)
        assert [part.get_payload(decode=True) for part in message.get_payload()] == [
            data[a:b + 1] for a, b in wanted]

    stored = shared.direct["a"].head("sealed/ranges").headers
    assert get(200, If_Match=f'"{md5(data)}"').content == data
    assert get(200, If_None_Match=stored["Etag"]).content == data
    assert get(304, If_None_Match=md5(data)).headers["Etag"] == md5(data)
    assert get(304, If_Modified_Since=stored["Last-Modified"]).headers["Etag"] == md5(data)
    get(412, If_Match=stored["Etag"])
    user.put("sealed/ranges", b"other", headers={"If-None-Match": "*"}, expect=412)


def test_a_range_fetches_only_its_cell(shared):
    shared.user.put("box/narrow", noise(3_000_000))
    began = time.monotonic()
    shared.user.get("box/narrow", headers={"Range": "bytes=2000000-2000100"})
    asked = [request.headers["range"] for proxy in shared.faults.values()
             for request in proxy.seen("GET", SHARDS) if request.time > began]
    assert asked == [f"bytes={15 * (CELL + 16)}-{16 * (CELL + 16) - 1}"]


def test_copies_between_policies(shared):
    user, data = shared.user, noise(5_000_000)
    user.put("plain/0", data, headers={"X-Object-Meta-Kept": "yes", "Content-Type": "a/b"})
    steps = ["plain/0", "box/1", "sealed/2", "copies/3", "plain/4"]
    for source, target in zip(steps, steps[1:]):
        answer = user.request("COPY", source, headers={"Destination": target})
        assert (answer.headers["Etag"], answer.headers["X-Copied-From"]) == (md5(data), source)
    got = shared.direct["b"].get("plain/4")
    assert (got.content, got.headers["Content-Type"], got.headers["X-Object-Meta-Kept"]) == (
        data, "a/b", "yes")
    user.put("box/5", headers={"X-Copy-From": "box/1", "X-Fresh-Metadata": "true",
                               "Range": "bytes=10-19"})
    got = user.get("box/5")
    assert got.content == data[10:20] and "X-Object-Meta-Kept" not in got.headers
    user.put("box/6", headers={"X-Copy-From": "box/nothing"}, expect=404)


def test_static_large_objects(shared):
    user, parts = shared.user, [noise(150_000, seed) for seed in range(3)]
    names = ["box/part0", "sealed/part1", "plain/part2"]
    for name, part in zip(names, parts):
        user.put(name, part)
    entries = [{"path": name, "etag": md5(part), "size_bytes": len(part)}
               for name, part in zip(names, parts)]
    entries[1]["range"] = "100-199"
    whole = parts[0] + parts[1][100:200] + parts[2]
    etag = '"%s"' % md5(f"{md5(parts[0])}{md5(parts[1])}:100-199;{md5(parts[2])}".encode())
    assert user.put("box/large", json.dumps(entries), query=SLO).headers["Etag"] == etag
    got, head = user.get("box/large"), user.head("box/large")
    assert got.content == whole
    assert (got.headers["Etag"], head.headers["Etag"]) == (etag, etag)
    assert head.headers["Content-Length"] == str(len(whole))
    assert user.get("box/large", headers={"Range": "bytes=149990-150200"}).content == (
        whole[149990:150201])
    entry = listed(user, "box", "large")
    assert (entry["bytes"], entry["slo_etag"]) == (len(whole), etag)
    raw = user.get("box/large", query={"multipart-manifest": "get", "format": "raw"}).json()
    assert raw == [{**entry, "path": "/" + entry["path"]} for entry in entries]

    user.put("box/nested", json.dumps([{"path": "box/large"}, {"path": names[0]}]), query=SLO)
    assert user.get("box/nested").content == whole + parts[0]
    user.request("COPY", "box/large", headers={"Destination": "plain/flat"})
    assert shared.direct["a"].get("plain/flat").content == whole
    user.request("COPY", "box/large", headers={"Destination": "sealed/twin"},
                 query={"multipart-manifest": "get"})
    assert user.get("sealed/twin").headers["Etag"] == etag
    user.post("box/large", {"Content-Type": "video/mp4"})
    assert user.get("box/large").content == whole

    wrong = json.dumps([{"path": names[0], "size_bytes": 1}, {"path": "box/none"}])
    assert "Size Mismatch" in user.put("box/bad", wrong, query=SLO, expect=400).text
    assert "striped" in user.put("plain/bad", json.dumps(entries), query=SLO, expect=400).text
    user.put("plain/fine", json.dumps(entries[2:]), query=SLO)
    assert user.get("plain/fine").content == parts[2]
    user.delete("box/large", query={"multipart-manifest": "delete"})
    assert not any(map(user.has, ["box/large", *names]))


@pytest.mark.parametrize("container", ["box", "plain"])
def test_dynamic_large_objects(shared, container):
    user, parts = shared.user, [noise(90_000, seed) for seed in range(3)]
    for number, part in enumerate(parts):
        user.put(f"sealed/dlo/{number}", part)
    path = f"{container}/joined"
    user.put(path, b"", headers={"X-Object-Manifest": "sealed/dlo/"})
    got = user.get(path)
    assert got.content == b"".join(parts)
    assert got.headers["Etag"] == '"%s"' % md5("".join(map(md5, parts)).encode())
    assert user.head(path).headers["Content-Length"] == "270000"
    assert user.get(path, headers={"Range": "bytes=179999-180000"}).content == (
        parts[1][-1:] + parts[2][:1])


def test_symlinks(shared):
    user, data = shared.user, noise(70_000)
    user.put("sealed/target", data)
    link = {"X-Symlink-Target": "sealed/target"}
    user.put("box/link", b"", headers=link)
    assert user.get("box/link").content == data
    assert user.get("box/link", headers={"Range": "bytes=69990-"}).content == data[69990:]
    assert user.head("box/link", query={"symlink": "get"}).headers["Content-Length"] == "0"
    user.put("plain/link", b"", headers=link, expect=501)
    user.put("box/static", b"", headers={**link, "X-Symlink-Target-Etag": md5(data)}, expect=501)


def test_temporary_urls(shared):
    user, data, nobody = shared.user, noise(200_000), Account(shared.user.url, None)
    user.post("", {"X-Account-Meta-Temp-URL-Key": "wide"})
    user.post("box", {"X-Container-Meta-Temp-URL-Key": "narrow"})
    nobody.put("box/temp", data, query=temporary(shared, "PUT", "box/temp", "narrow"))
    nobody.get("box/temp", query=temporary(shared, "PUT", "box/temp", "narrow"), expect=401)
    user.put("sealed/elsewhere", data)
    user.put("box/near", json.dumps([{"path": "box/temp"}]), query=SLO)
    user.put("box/far", json.dumps([{"path": "sealed/elsewhere"}]), query=SLO)
    for path, key in ("box/temp", "narrow"), ("box/near", "narrow"), ("box/far", "wide"):
        assert nobody.get(path, query=temporary(shared, "GET", path, key)).content == data
    nobody.get("box/far", query=temporary(shared, "GET", "box/far", "narrow"), expect=(403, 409))


def test_refusals(shared):
    user, archive = shared.user, io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as tar:
        tar.addfile(tarfile.TarInfo("box/unpacked"))
    before = shared.shards()
    assert "stripe, sealed" in user.put("new", headers={"X-Rais-Policy": "no"}, expect=400).text
    user.put("box", headers={"X-Rais-Policy": "stripe"}, expect=202)
    user.put("box", headers={"X-Rais-Policy": "sealed"}, expect=409)
    user.post("plain", {"X-Rais-Policy": "stripe"}, expect=409)
    user.post("box", {"X-Remove-Container-Meta-Rais-Policy": "x"}, expect=400)
    user.post("box", {"X-Container-Meta-Quota-Bytes": "10"}, expect=501)
    user.put("box/sum", noise(300_000), headers={"Etag": md5(b"else")}, expect=422)
    user.put("box/body", b"x", headers={"X-Object-Manifest": "box/dlo"}, expect=400)
    user.put("nowhere/object", b"x", expect=404)
    for place in "box", "":
        user.put(place, archive.getvalue(), query={"extract-archive": "tar"}, expect=501)
    assert shared.shards() == before
    assert not any(map(user.has, ["new", "box/sum", "box/body", "box/unpacked"]))


def test_a_name_used_again_has_its_new_policy_on_every_instance(shared):
    other = shared.client(second := shared.start_shim())
    shared.user.put("again")
    other.put("again/one", b"plain")
    other.delete("again/one")
    shared.user.delete("again")
    shared.user.put("again", headers={"X-Rais-Policy": "sealed"})
    other.put("again/two", b"secret")
    assert shared.manifest("again/two")["key"] == "k1"
    assert second.stop() == 0


def test_rclone_and_the_swift_command(shared, tmp_path):
    box, files, base = unique("box"), tmp_path / "files", shared.shim.url
    env = {"RCLONE_CONFIG": str(tmp_path / "none.conf"), "RCLONE_SWIFT_CHUNK_SIZE": "1M",
           "RCLONE_SWIFT_AUTH": f"{base}/auth/v1.0", "RCLONE_SWIFT_USER": "test:tester",
           "RCLONE_SWIFT_KEY": "testing", "ST_AUTH": f"{base}/auth/v1.0", "ST_USER": "test:tester",
           "ST_KEY": "testing"}

    def run(*words):
        return shared.sandbox.run(*words, env=env, cwd=tmp_path)

    files.mkdir()
    for name, size in ("empty", 0), ("50% & ☃?", 999), ("mid.txt", 300_000), ("big", 2_500_000):
        (files / name).write_bytes(noise(size))
    user = Account.log_in(base, "test:tester", "testing")
    user.put(box, headers={"X-Rais-Policy": "sealed"})
    run("rclone", "sync", "--retries", "1", files, f":swift:{box}")
    for options in [], ["--download"]:
        assert "0 differences" in run("rclone", "check", *options, files, f":swift:{box}").stderr
    run("swift", "upload", box, "files/big", "--segment-size", "1000000", "--use-slo")
    run("swift", "download", box, "files/big", "-o", "back")
    assert (tmp_path / "back").read_bytes() == noise(2_500_000)
    assert user.head(f"{box}_segments").headers["X-Rais-Policy"] == "sealed"
