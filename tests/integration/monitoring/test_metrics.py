"""Each daemon's metrics and health, and the alert rules that are made of them."""
import re
from pathlib import Path

import pytest
import rbd

from harness.installation import PLUGINS
from harness.qos import Load
from harness.sandbox import ROOT, wait_for

RULES = ROOT / "packaging/prometheus/alerts.yml"
CASES = Path(__file__).with_name("alerts_test.yml")
AWKWARD = 'a"b\\c} 1'


@pytest.fixture(scope="module")
def scrapes(installation, ceph):
    """Every daemon's metrics, while each has something to tell."""
    installation.start()
    installation.run("tenant", "add", "acme")
    [place] = installation.json("tenant", "where", "acme")
    client = installation.swift_client()
    client.put("box")
    client.put("box/x", b"content")
    client.get("box/x")
    with ceph.open_ioctx(place["pool"]) as io:
        io.set_namespace(place["namespace"])
        rbd.RBD().create(io, AWKWARD, 1 << 20)
        with rbd.Image(io, AWKWARD) as image:
            load = Load(lambda: image.write(b"x", 0), 1, 50)
            try:
                signs = {"placement": "_pool_used_bytes{", "qos": "_image_rate{",
                         "swift": "_sla_violated{", "docker": "_mounted_volumes "}
                return {plugin: wait_for(
                    lambda: signs[plugin] in (text := installation.get(plugin, "/metrics").text)
                    and text, signs[plugin], timeout=120, interval=0.5) for plugin in PLUGINS}
            finally:
                load.stop()


@pytest.mark.parametrize("plugin", PLUGINS)
def test_promtool_accepts_the_metrics(sandbox, scrapes, plugin):
    assert f'tenantry_build_info{{plugin="{plugin}"' in scrapes[plugin]
    sandbox.run("promtool", "check", "metrics", input=scrapes[plugin])


def test_a_name_stays_text(scrapes):
    assert r'image="a\"b\\c} 1"}' in scrapes["qos"]


def test_the_rules_and_the_manual_name_the_metrics_that_are_served(scrapes):
    served = set(re.findall(r"^# TYPE (\S+)", "".join(scrapes.values()), re.MULTILINE))
    used = set(re.findall(r"tenantry_\w+", RULES.read_text()))
    assert {name for name in used - served if "docker" in PLUGINS or "docker" not in name} == set()
    manual = (ROOT / "docs/monitoring.md").read_text()
    assert [name for name in served if f"`{name.removeprefix('tenantry_')}`" not in manual] == []


def test_each_alert_fires_when_it_should(sandbox):
    sandbox.run("promtool", "test", "rules", CASES)
    for alert in re.findall(r"alert: (\w+)", RULES.read_text()):
        assert alert in CASES.read_text()


def test_health_says_what_is_wrong(site):
    for plugin in PLUGINS:
        wait_for(lambda: site.get(plugin, "/health").text == "ok\n", f"{plugin} to be healthy")
    for proxy in site.mirror.faults.values():
        proxy.drop()
    wait_for(lambda: site.get("swift", "/health").status_code == 503, "the shim to notice")
    assert "fewer clusters answer" in site.get("swift", "/health").text
    assert "\ntenantry_healthy 0\n" in site.get("swift", "/metrics").text


def test_by_default_everything_listens_on_loopback(sandbox):
    defaults = [row["default"] for row in sandbox.json("tenantry", "settings")
                if row["key"].endswith(" listen")]
    assert len(defaults) == 6 and all(each.startswith("127.0.0.1:") for each in defaults)
