"""Profiles, alerts and adaptation, as an operator sees them."""
import json
import time

import pytest

from harness.mirror import Account, free_port
from harness.sandbox import unique, wait_for

MB = 1 << 20


def test_each_of_the_four_parameters_raises_alerts(mirror, gold):
    mirror.more = f"""
        [tenantry.sla.gold]
        accounts = {gold}
        min read rate = 100M
        min write rate = 100M
        max read latency = 50ms
        max write latency = 50ms
    """
    shim = mirror.start_shim()
    premium, plain = mirror.open(shim, gold), mirror.open(shim)
    for proxy in mirror.faults.values():
        proxy.rate(8 * MB, path="/box/large")
        proxy.delay(0.1, path="/box/small")
    for client in premium, plain:
        for name, size in ("large", MB), ("small", 0):
            client.put(f"box/{name}", bytes(size))
            client.get(f"box/{name}")
    premium.get("box/none", expect=404)
    premium.head("box/small")

    report = mirror.report()
    assert [(each["account"], each["parameter"], each["bytes"]) for each in report["alerts"]] == [
        (gold, "min_write_rate", MB), (gold, "min_read_rate", MB),
        (gold, "max_write_latency", 0), (gold, "max_read_latency", 0)]
    assert report["alerts"][2]["measured"] >= 0.1
    assert [(each["name"], each["read"]["transfers"], each["read"]["alerts"])
            for each in report["profiles"]] == [("gold", 2, 2), (None, 2, 0)]
    text = mirror.sandbox.run("tenantry", "rais", "sla", "-c", shim.conf).stdout
    assert "max_read_latency" in text and "100.0 MiB/s" in text and gold in text


def test_a_slow_client_is_no_violation(mirror):
    mirror.more = "[tenantry.sla.gold]\nmin write rate = 150K"
    client = mirror.open(mirror.start_shim(sla_default="gold"))

    def trickle():
        for _ in range(4):
            time.sleep(2)
            yield bytes(MB // 4)

    client.put("box/x", trickle())
    written = mirror.profile("gold")["write"]
    assert (written["transfers"], written["alerts"]) == (1, 0)


def test_lower_profiles_give_way_and_come_back(mirror, gold):
    top = unique("AUTH_top")
    mirror.more = f"""
        [tenantry.sla.top]
        priority = 3
        accounts = {top}
        [tenantry.sla.gold]
        priority = 2
        accounts = AUTH_gold*
        max read latency = 1ms
        alert limit = 1
    """
    address = f"127.0.0.1:{free_port()}"
    shim = mirror.start_shim(sla_window="1h", metrics_listen=address)
    clients = {name: mirror.open(shim, name) for name in (top, gold, mirror.account)}
    mirror.faults["a"].delay(0.01, method="GET", path="/box/")
    mirror.faults["b"].delay(1, method="GET", path="/box/")

    def favourite(account):
        for _ in range(5):
            clients[account].get("box/x")
        served = mirror.served("GET")
        return max(served, key=served.get)

    for client in clients.values():
        client.put("box/x", b"data")
    assert [favourite(name) for name in (mirror.account, gold, mirror.account, top)] == list("aaba")
    assert "SLA profile gold is above its limit of alerts on reads" in shim.output()
    plain = mirror.profile(None)
    assert plain["coefficients"][:2] == [-1, 1] and plain["read"]["giving_way"]
    assert {
        'tenantry_swift_sla_violated{profile="gold",direction="read"} 1',
        'tenantry_swift_sla_alerts_total{profile="gold",direction="read"} 5',
        'tenantry_swift_sla_coefficient{profile="",direction="read"} -1',
    } <= set(Account(f"http://{address}", None).get("metrics").text.splitlines())
    status = mirror.sandbox.run("tenantry-swift", "status", "-c", shim.conf).stdout
    assert "profile gold is violated" in status

    mirror.reload(shim, sla_window="1s")
    wait_for(lambda: not mirror.profile(None)["read"]["giving_way"], "it to come back")
    assert favourite(mirror.account) == "a"
    assert mirror.profile("gold")["read"]["alerts"] == 5


def tenants(*pairs, **more):
    return json.dumps({"version": 1, "kind": "tenantry-tenants", **more,
                       "tenants": [{"path": path, "sla": sla} for path, sla in pairs]})


def test_accounts_get_their_profiles_in_order_of_precedence(mirror, tmp_path):
    file, tag = tmp_path / "tenants.json", unique("t")
    file.write_text(tenants(
        (f"eu/{tag}-listed", "inherited"), (f"eu/{tag}-named", "inherited"), ("eu/shop", "linked"),
        (f"eu/{tag}-twice", "inherited"), (f"us/{tag}-twice", "linked"), ("us/typo", "golf"),
    ), encoding="utf-16")
    mirror.more = f"""
        [tenantry.sla.listed]
        accounts = AUTH_{tag}-listed
        [tenantry.sla.inherited]
        [tenantry.sla.linked]
        [tenantry.sla.stem]
        accounts = AUTH_{tag}*
        [tenantry.sla.rest]
        [tenantry.account.AUTH_{tag}-9f2c]
        tenant = eu/shop
    """
    shim = mirror.start_shim(tenants_file=file, sla_default="rest")
    last = {}

    def profile_of(account):
        mirror.open(shim, account).put("box/x", b"data")
        now = {each["name"]: each["write"]["transfers"] for each in mirror.report()["profiles"]}
        name, = (name for name, count in now.items() if count > last.get(name, 0))
        last.update(now)
        return name

    assert [profile_of(f"AUTH_{tag}-{name}") for name in ("listed", "named", "9f2c", "twice")] == [
        "listed", "inherited", "linked", "stem"]
    assert profile_of(mirror.account) == "rest"
    ambiguous, unknown = mirror.report()["tenants"]["warnings"]
    assert f"AUTH_{tag}-twice" in ambiguous and "[tenantry.sla.golf]" in unknown

    file.write_text(tenants(version=2))
    wait_for(lambda: "version 2" in (mirror.report()["tenants"]["error"] or ""), "the refusal")
    assert profile_of(f"AUTH_{tag}-named") == "inherited"
    file.write_text(tenants((f"{tag}-named", "linked")))
    wait_for(lambda: mirror.report()["tenants"]["count"] == 1, "the new file")
    assert profile_of(f"AUTH_{tag}-named") == "linked"


@pytest.mark.parametrize("sections, settings, words", [
    ("[tenantry.sla.a]\naccounts = X\n[tenantry.sla.b]\naccounts = X", {}, "X has the profile a"),
    ("[tenantry.sla.a]\naccounts = A*B", {}, "final *"),
    ("[tenantry.sla.a]\ncoefficients = k1=2", {}, "adaptation sets them"),
    ("[tenantry.sla.a]\ncoefficients = k9=many", {}, "not a number"),
    ("[tenantry.sla.a]\nmin write rate = fast", {}, "min write rate"),
    ("[tenantry.account.X]\ntenant = eu/shop", {}, "tenants file"),
    ("", {"sla_default": "gold"}, "no section [tenantry.sla.gold]"),
    ("", {"tenants_file": "/dev/null"}, "tenants file"),
])
def test_bad_settings_are_refused_with_their_place(mirror, sections, settings, words):
    mirror.more = sections
    conf = mirror.configure(**settings)
    error = mirror.sandbox.run("tenantry-swift", "-c", conf, expect=1).stderr
    assert words in error and f"{conf}:" in error


def test_reports_of_all_instances_outlive_a_mirror(mirror):
    assert mirror.rais("sla") == {"instances": []}
    shims = [mirror.start_shim(), mirror.start_shim()]
    mirror.faults["a"].drop()
    wait_for(lambda: len(mirror.rais("sla")["instances"]) == 2, "both reports")
    assert {each["instance"].partition("/")[2] for each in mirror.rais("sla")["instances"]} == {
        shim.url.partition("//")[2] for shim in shims}
    mirror.ledger["b"].put("tenantry-sla/later", b'{"version": 2}')
    mirror.faults["a"].clear()
    refusal = mirror.sandbox.run("tenantry", "rais", "sla", "-c", shims[0].conf, expect=1)
    assert "version 2" in refusal.stderr
