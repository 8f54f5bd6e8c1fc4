"""The tenant tree's side of SLAs: the export for the shim, and a quiet pool for a new tenant."""
import json
import threading

from harness.mirror import Mirror
from harness.sandbox import unique, wait_for


def test_the_shim_gets_inherited_profiles_from_the_export(site, sandbox, tmp_path):
    file, shop = tmp_path / "tenants.json", unique("shop")
    site.configure(sections="[tenantry.sla.gold]\n[tenantry.sla.tin]\n")
    site.add("eu,gold", f"eu/de/{shop},", "eu/lab,tin", "us,", columns="tenant,sla")
    exported = site.json("tenant", "export")
    assert [(each["path"], each["sla"]) for each in exported["tenants"]] == [
        ("eu", "gold"), ("eu/de", "gold"), (f"eu/de/{shop}", "gold"), ("eu/lab", "tin"),
        ("us", None)]
    assert [site.json("tenant", "export", "--output", file)["changed"] for _ in range(2)] == [
        True, False]
    assert json.loads(file.read_text()) == exported
    site.run("tenant", "export", "--output", tmp_path / "no" / "folder", expect=1)

    with Mirror(sandbox, "a", tenants_file=file, sla_interval="100ms") as mirror:
        mirror.account, mirror.more = f"AUTH_{shop}", "[tenantry.sla.gold]\n[tenantry.sla.tin]"
        shim = mirror.start_shim()
        client = mirror.client(shim)

        def counted(profile):
            client.put("box/x", b"data")
            return any(each["name"] == profile and each["write"]["transfers"]
                       for report in mirror.rais("sla")["instances"] for each in report["profiles"])

        client.put("box")
        wait_for(lambda: counted("gold"), "a write under gold")
        site.run("tenant", "set", "eu/de", "--sla", "tin")
        site.run("tenant", "export", "--output", file)
        wait_for(lambda: counted("tin"), "a write under tin")


def test_a_new_tenant_avoids_the_busy_pool(site, sandbox):
    site.configure(sections="[tenantry.sla.deaf]\ncoefficients = k3=0 k4=0 k8=0 k9=0\n")
    site.add("one,5M", "two,5M", columns="tenant,size")

    def place(*flags):
        site.run("tenant", "add", "new", "--size", "1M", *flags)
        pool = site.json("tenant", "where", "new")[0]["pool"]
        site.run("tenant", "rm", "new")
        return pool

    usual, stop = place("--sla", "deaf"), threading.Event()

    def keep_busy():
        with site.open({"pool": usual, "namespace": "load"}) as io:
            io.write_full("x", b"data")
            while not stop.wait(0.001):
                io.read("x")

    load = threading.Thread(target=keep_busy)
    load.start()
    try:
        quiet = wait_for(lambda: {place()} - {usual}, "the load to show", interval=0.3)
        assert quiet | {usual} == set(site.pools())
        assert place("--sla", "deaf") == usual
    finally:
        stop.set()
        load.join()
