"""Settings that cannot work are refused with their place, before anything is served."""
import pytest

CLUSTERS = "".join(f"[tenantry.cluster.{name}]\nurl = http://127.0.0.1:1/{name}\n"
                   "service key file = {secret}\n" for name in "abc")


@pytest.mark.parametrize("sections, words", [
    ("clusters = a, b\ndata = 2", "needs 3"),
    ("clusters = a, b, x", "no section [tenantry.cluster.x]"),
    ("clusters = a, a", "listed twice"),
    ("clusters = a, b\ndata = 9\nparity = 9", "at most 16"),
    ("clusters = a, b, c\ndata = 2\nmin shards = 1", "from data to data + parity"),
    ("clusters = a, b\nkey = k", "no section [tenantry.key.k]"),
    ("clusters = a, b\n[tenantry.key.k]\nfile = {secret}", "64 hex digits"),
    ("clusters = a, b\n[tenantry.cluster.a]\nprotocol = s3", "a mirror must speak Swift"),
])
def test_bad_policies(sandbox, tmp_path, sections, words):
    (tmp_path / "secret").write_text("not-a-key\n")
    (tmp_path / "ceph.conf").write_text(
        f"[client.tenantry]\ntenantry swift mirrors = a, b\n{CLUSTERS}[tenantry.policy.p]\n"
        f"{sections}\n".format(secret=tmp_path / "secret"))
    error = sandbox.run("tenantry-swift", "rais", "evacuate", "c", "-c", tmp_path / "ceph.conf",
                        expect=1).stderr
    assert words in error and "ceph.conf:" in error and "not-a-key" not in error
