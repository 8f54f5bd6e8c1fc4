"""The dashboard, in a real browser, while every plugin has something to show."""
import pytest
import rbd

from harness.browser import Browser
from harness.installation import fetch
from harness.mirror import free_port
from harness.qos import Load
from harness.sandbox import wait_for

MARKUP = "<img src=x onerror=document.title=1><b>&amp;"
TENANT = f"eu/{MARKUP}"


@pytest.fixture(scope="module")
def dashboard(installation):
    address = f"127.0.0.1:{free_port()}"
    with installation.spawn("tenantry", "dashboard", "--listen", address) as server:
        server.url = f"http://{address}/"
        yield server.wait_for_output(server.url)


@pytest.fixture(scope="module")
def page(sandbox, installation, dashboard):
    installation.start()
    installation.run("tenant", "add", TENANT, "--class", "small", "--size", "16M")
    installation.run("tenant", "add", "us/elm", "--class", "fast")
    with Browser(sandbox) as browser:
        browser.open(dashboard.url)
        yield browser


@pytest.fixture
def tenants_pool(site, page, ceph):
    [place] = site.json("tenant", "where", TENANT)
    with ceph.open_ioctx(place["pool"]) as io:
        io.set_namespace(place["namespace"])
        yield io


def wait_for_row(page, section, *cells):
    return wait_for(lambda: [row for row in page.rows(section) if set(cells) <= set(row)],
                    f"{cells} under {section}", timeout=120, interval=0.5)[0]


def test_tenants_have_the_colours_of_their_pools(site, page):
    wait_for_row(page, "tenants", MARKUP, f"{site.catalog}-small-1")
    assert [row[0] for row in page.rows("tenants")] == ["eu", MARKUP, "us", "elm"]
    colours = {section: page.each(f"#{section} .swatch", "node.style.background")
               for section in ("pools", "tenants")}
    assert colours["tenants"] == colours["pools"][::-1] and len(set(colours["pools"])) == 2

    wait_for_row(page, "pools", f"{site.catalog}-small-1", "50%")
    assert page.each("#pools tr:last-child .bar > div", "node.style.width || node.style.left") == [
        "50%", "0%", "70%", "90%"]


def test_shares_are_drawn_over_time(page, tenants_pool):
    rbd.RBD().create(tenants_pool, "<i>disk", 1 << 20)
    with rbd.Image(tenants_pool, "<i>disk") as image:
        load = Load(lambda: image.write(b"x", 0), 1, 50)
        try:
            wait_for_row(page, "shares", f"{TENANT}/<i>disk")
            for line in "path.rate", "path.target":
                wait_for(lambda: "L" in "".join(page.each(line, "node.getAttribute('d')")), line,
                         interval=0.5)
        finally:
            load.stop()
    assert page.each("i") == []


def test_a_move_is_shown_while_it_runs(site, page, tenants_pool):
    for number in range(200):
        tenants_pool.write_full(str(number), bytes(10000))
    with site.spawn("tenantry", "move", TENANT, f"{site.catalog}-next", "--rate", "10K"):
        wait_for_row(page, "moves", TENANT, f"{site.catalog}-next", "copying")


def test_sla_alerts_cluster_health_and_the_backlog(site, page):
    client = site.swift_client()
    client.put("box")
    client.put("box/x", b"content")
    client.get("box/x")
    wait_for_row(page, "alerts", "gold", site.gold, "min_read_rate")

    site.mirror.faults["b"].drop()
    client.put("box/y", b"content")
    wait_for_row(page, "clusters", "b", "down", "1")
    assert page.each("#health") == ["error"]


def test_markup_stays_text_and_nothing_comes_from_elsewhere(page, dashboard):
    wait_for_row(page, "tenants", MARKUP)
    assert page.each("img, main b") == [] and page.evaluate("document.title") == "Tenantry"
    loaded = page.evaluate("performance.getEntriesByType('resource').map(each => each.name)")
    assert loaded and all(url.startswith(dashboard.url) for url in loaded)
    assert "default-src 'self'" in fetch(dashboard.url).headers["Content-Security-Policy"]


def test_it_is_read_only_and_answers_only_to_its_own_name(dashboard):
    assert fetch(dashboard.url + "status.json", "POST").status_code == 405
    assert fetch(dashboard.url, headers={"Host": "elsewhere.example"}).status_code == 403


def test_the_page_says_when_it_is_out_of_date(page, dashboard):
    assert dashboard.stop() == 0
    wait_for(lambda: page.each("#health")[0].startswith("out of date"), "the page to notice")
