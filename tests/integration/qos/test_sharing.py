"""What the controller does for real clients. How well it does it is the benchmark's business."""
import json
import signal
import time

import rbd

from harness.images import Fio
from harness.qos import MIB, Load
from harness.sandbox import unique, wait_for


def held(row):
    return row["state"] == "share" and row["limit_iops"]


def test_evens_out_fio_clients_follows_weights_and_lifts_when_stopped(qos, sandbox):
    specs = [qos.image(size=32 * MIB, filled=32 * MIB) for _ in range(4)]
    clients = [Fio(sandbox, spec, depth) for spec, depth in zip(specs, (2, 8, 16, 64))]
    even_at = []

    def has_been_even(*rows):
        rates = [row["rate"] for row in rows]
        if held(rows[3]) and min(rates) > 0.5 * max(rates):
            even_at.append(time.time())
        return len(even_at) >= 3

    try:
        qos.wait_for_rows(specs, has_been_even, "even shares")
        qos.run("qos", "set", specs[3], "--weight", 4)
        qos.wait_for_rows(specs[2:], lambda light, heavy: held(light)
                          and 3.9 < heavy["share"] / light["share"] < 4.1, "the new weight")
        wait_for(lambda: "held to its share" in qos.run("qos", "top", "--count", 2).stdout)
        qos.stop()
        assert [qos.settings(spec) for spec in specs] == [{}] * 4
    finally:
        for client in clients:
            client.stop()
    # By fio's own account, where it is about 0.15 without control.
    spans = [[client.iops(at - ago - 1, at - ago) for client in clients]
             for at in even_at for ago in (0, 1, 2, 3)]
    assert max(min(rates) / max(rates) for rates in spans if max(rates)) > 0.4


def test_a_streamer_is_charged_for_its_bytes_once_its_burst_is_over(qos, sandbox):
    small, large = qos.image(), qos.image()
    qos.configure("tenantry qos burst = 1h")
    qos.daemon.signal(signal.SIGHUP)
    qos.loads += [Fio(sandbox, small, 4), Fio(sandbox, large, 16, bs="1M")]
    try:
        row, = qos.wait_for_rows([large], lambda row: row["state"] == "bursting"
                                 and abs(row["rate"] / row["iops"] - 16) < 1, "the burst")
    finally:
        qos.configure()
        qos.daemon.signal(signal.SIGHUP)
    assert row["limit_iops"] is None

    # Counted by requests, it would be the one that is short.
    qos.wait_for_rows([small, large], lambda small, large: held(large)
                      and large["limit_iops"] < small["iops"], "the streamer to be held")


def test_tenants_share_as_wholes_and_their_terms_change_live(qos):
    places = {}
    for tenant in ("shop/many", "shop/one"):
        namespace = unique("tenant")
        rbd.RBD().namespace_create(qos.locate(qos.pool + "/")[0], namespace)
        qos.run("tenant", "add", tenant, "--adopt", f"{qos.pool}/{namespace}")
        places[tenant] = f"{qos.pool}/{namespace}"
    specs = [qos.image(places["shop/one"])] + [qos.image(places["shop/many"]) for _ in range(10)]
    qos.run("tenant", "set", "shop", "--limit", 400)
    loads = [qos.load(spec, depth=4 if spec == specs[0] else 1) for spec in specs]

    def split_is(one_gets, many_get):
        def holds(one, *many):
            return (abs(one["share"] - one_gets) < 10 and one["state"] == "tenant-limit"
                    and all(abs((row["limit_iops"] or 0) - many_get / 10) < 2 for row in many))
        return holds

    rows = qos.wait_for_rows(specs, split_is(200, 200), "an even split between the tenants")
    assert [row["tenant"] for row in rows[:2]] == ["shop/one", "shop/many"]
    wait_for(lambda: loads[1].iops() < 25, "the limit to bite")
    qos.run("tenant", "set", "shop/many", "--weight", 3)
    qos.wait_for_rows(specs, split_is(100, 300), "the tenant's weight")
    qos.run("tenant", "set", "shop/one", "--reserve", 250)
    qos.wait_for_rows(specs, split_is(250, 150), "the tenant's reserve")


def test_osds_of_their_own_make_a_group_of_their_own(qos, sandbox, ceph):
    sandbox.up("ceph-osd1")
    data_pool = unique("qos-spare")
    rule = sandbox.json("ceph", "osd", "crush", "rule", "dump", "spare")
    qos.create_pool(data_pool, rule["rule_id"])
    try:
        shallow, deep = qos.image(), qos.image(qos.other_pool)
        apart = qos.image(data_pool=data_pool)
        qos.loads += [Fio(sandbox, shallow, 2), Fio(sandbox, deep, 64), Fio(sandbox, apart, 64)]
        rows = qos.wait_for_rows([shallow, deep, apart], lambda shallow, deep, apart: held(deep)
                                 and apart["rate"] > 0 and apart["group"] != deep["group"]
                                 and not apart["limit_iops"], "one group to be throttled")
        assert rows[0]["group"] == rows[1]["group"]
    finally:
        qos.stop_loads()
        ceph.delete_pool(data_pool)


def test_sees_a_crowd_and_reports_a_client_that_ignores_its_limit(qos, sandbox):
    def read_as_krbd(spec, pace):
        """Goes to the image's objects directly, as the kernel's client does."""
        io, _ = qos.locate(spec)
        with qos.open(spec, read_only=True) as image:
            first_object = f"{image.block_name_prefix()}.{0:016x}"
        qos.loads.append(Load(lambda: io.read(first_object, 512), 1, pace))

    rogue = qos.image()
    qos.run("qos", "set", rogue, "--limit", 10)
    read_as_krbd(rogue, 200)
    _, obedient = qos.throttled_image(limit=100)
    crowd = [qos.image(size=MIB, filled=512, features=rbd.RBD_FEATURE_LAYERING) for _ in range(80)]
    qos.wait_for_rows([rogue], lambda row: row["state"] == "ignores-limit", "the report")
    # Late counters clear the state for a while.
    wait_for(lambda: "ignores its limit" in qos.run("qos", "show", rogue).stdout, "qos show")
    wait_for(lambda: rogue in sandbox.run("tenantry-qos", "status", "-c", qos.conf).stdout,
             "status")
    pool, name = rogue.split("/")
    wait_for(lambda: f'image_ignores_limit{{pool="{pool}",namespace="",image="{name}"}} 1\n' in
             sandbox.run("curl", "-sf", f"http://{qos.metrics_address}/metrics").stdout, "metrics")
    wait_for(lambda: 50 < obedient.iops() < 110, "the other image to keep its rate")

    for spec in crowd:
        read_as_krbd(spec, 3)
    wait_for(lambda: qos.status()["daemon"]["counters"] == "prometheus", "Prometheus")
    qos.wait_for_rows(crowd, lambda *rows: all(row["iops"] > 0 for row in rows), "the whole crowd")
    frames = qos.run("qos", "top", "--count", 2, "--interval", "100ms", "--format", "json").stdout
    assert [len(json.loads(line)["images"]) > 80 for line in frames.splitlines()] == [True, True]
