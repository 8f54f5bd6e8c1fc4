"""rclone, unchanged, through the shim."""
import random

from harness.mirror import Account
from harness.sandbox import unique

USER = ("test:tester", "testing")


def test_rclone_syncs_across_an_outage(mirror, tmp_path):
    shim, box = mirror.start_shim(), unique("box")
    mirror.wait_until_repaired()

    def rclone(base, *words):
        return mirror.sandbox.run("rclone", "--retries", "1", *words, env={
            "RCLONE_CONFIG": str(tmp_path / "none.conf"), "RCLONE_SWIFT_CHUNK_SIZE": "1M",
            "RCLONE_SWIFT_AUTH": f"{base}/auth/v1.0", "RCLONE_SWIFT_USER": USER[0],
            "RCLONE_SWIFT_KEY": USER[1]})

    files = tmp_path / "files"
    (files / "földer ☃").mkdir(parents=True)
    generator = random.Random(1)
    for name, size in (("empty", 0), ("földer ☃/50% & more?", 999), ("old", 10), ("big",
                                                                                  2_500_000)):
        (files / name).write_bytes(generator.randbytes(size))
    rclone(shim.url, "sync", files, f":swift:{box}")

    mirror.faults["a"].drop()
    (files / "old").rename(files / "renamed")
    (files / "big").write_bytes(generator.randbytes(1_500_000))
    rclone(shim.url, "sync", "--track-renames", files, f":swift:{box}")
    rclone(shim.url, "check", "--download", files, f":swift:{box}")
    mirror.faults["a"].clear()
    mirror.wait_until_repaired()
    for url in mirror.urls.values():
        rclone(url, "check", "--download", files, f":swift:{box}")
    assert mirror.rais("scrub", f"AUTH_test/{box}", f"AUTH_test/{box}_segments")["objects"] == 6

    rclone(shim.url, "purge", f":swift:{box}")
    mirror.wait_until_repaired()
    assert all(box not in Account.log_in(url, *USER).names() for url in mirror.urls.values())
