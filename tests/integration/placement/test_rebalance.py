"""`plan`, `rebalance` and the daemon, with real data in real pools."""
import os
import signal

import rbd

from harness.sandbox import wait_for

MIB = 1 << 20


def objects(mebibytes):
    return {f"object{number}": os.urandom(MIB // 4) for number in range(int(4 * mebibytes))}


def overfill(site):
    """9.5 MiB in a pool of 10, of which the subtree b is just what has to go."""
    data = {"a/1": objects(3.5), "a/2": objects(3.25), "b/1": objects(1.5), "b/2": objects(1.25)}
    site.add(*data)
    for path, content in data.items():
        site.write(path, content)
    return data


def intact(site, data):
    return all(site.read(path) == content for path, content in data.items())


def test_a_full_pool_sheds_a_subtree_and_an_emptied_one_is_removed(site):
    data = overfill(site)
    first, second = f"{site.name}-default-1", f"{site.name}-default-2"
    plan = site.json("plan")
    assert sorted((move["tenant"], move["to"], move["reason"]) for move in plan["moves"]) == [
        ("b/1", second, "full"), ("b/2", second, "full")]
    assert "[##################!.]  95%  [##############......]  68%" in site.run("plan").stdout
    assert site.pools() == [first]

    assert site.json("rebalance")["new_pools"] == [second]
    assert intact(site, data)
    assert site.json("plan")["moves"] == []

    with site.home("a/1") as io:
        for name in data.pop("a/1"):
            io.remove_object(name)
    site.sandbox.run("ceph", "tell", "mon.a", "config", "set", "mon_allow_pool_delete", "false")
    try:
        result = site.json("rebalance")
    finally:
        site.sandbox.run("ceph", "tell", "mon.a", "config", "set", "mon_allow_pool_delete", "true")
    assert len(result["moves"]) == 2 and site.pools() == [first, second]
    assert "mon_allow_pool_delete" in result["notes"][0]
    assert len(site.json("rebalance")["removed_pools"]) == 1
    assert len(site.pools()) == 1 and intact(site, data)


def test_a_tenant_that_outgrows_a_pool_spans_several(site):
    site.add("huge")
    data = objects(11)
    site.write("huge", data)
    disks = {name: os.urandom(4 * MIB) for name in ("one", "two")}
    with site.home("huge") as io:
        for name, content in disks.items():
            rbd.RBD().create(io, name, len(content))
            with rbd.Image(io, name) as image:
                image.write(content, 0)

    pools = site.json("rebalance")["pools"]
    assert len(pools) >= 3 and all(pool["before"] <= 7.25 * MIB for pool in pools)
    assert site.read("huge") == data
    for name in list(data)[:3]:
        with site.open(site.json("tenant", "where", "huge", "--object", name)[0]) as io:
            assert io.read(name, MIB) == data[name]
    found = {}
    for place in site.json("tenant", "where", "huge"):
        with site.open(place) as io:
            for name in rbd.RBD().list(io):
                with rbd.Image(io, name) as image:
                    found[name] = image.read(0, image.size())
    assert found == disks


def test_others_make_room_when_an_open_image_cannot_move(site):
    site.add("vm", "files/1", "files/2")
    data = {"files/1": objects(3.25), "files/2": objects(3.25)}
    for path, content in data.items():
        site.write(path, content)
    with site.home("vm") as io:
        rbd.RBD().create(io, "disk", 3 * MIB)
        with rbd.Image(io, "disk") as image:
            image.write(os.urandom(3 * MIB), 0)
            image.flush()
            result = site.json("rebalance", expect=1)
    assert [left["name"] for left in result["moves"][0]["left"]] == ["disk"]
    assert result["moves"][1]["tenant"] in data
    assert all(pool["before"] <= 7 * MIB for pool in result["pools"]) and intact(site, data)


def test_a_rebalance_is_cancelled_interrupted_killed_and_resumed(site):
    data = overfill(site)

    def start_slowly():
        process = site.spawn("rebalance", "--rate", "20K")
        wait_for(site.is_moving, "a move to start")
        return process

    running = start_slowly()
    site.run("rebalance", "--cancel")
    assert running.wait() == 1 and "cancelled" in running.output()
    assert not site.is_moving() and len(site.json("plan")["moves"]) == 2
    assert "no rebalance" in site.run("rebalance", "--cancel", expect=1).stderr

    running = start_slowly()
    running.signal(signal.SIGINT)
    assert running.wait() == 1 and "goes on from here" in running.output()
    assert "unfinished move" in site.json("plan")["warnings"][0]
    assert {"move", "daemon"} <= site.findings("status")
    site.spawn("rebalance", "--rate", "20K", doomed=True).wait_for_output("resuming").kill()

    # After the first move the pool is below RF, so only the stored plan asks for the second.
    assert sorted(move["tenant"] for move in site.json("rebalance")["moves"]) == ["b/1", "b/2"]
    assert intact(site, data) and not site.is_moving()


def test_the_daemon_only_proposes_until_told_otherwise_and_a_standby_takes_over(site):
    site.configure("tenantry placement interval = 1s")
    leader = site.spawn(program="tenantry-placement").ready().wait_for_output("nothing to move")
    standby = site.spawn(program="tenantry-placement").wait_for_output("standing by")
    data = overfill(site)
    leader.wait_for_output("proposal: ")
    wait_for(lambda: site.tenants()["b/2"]["used"] == 1.25 * MIB, "the next measurement",
             interval=1)
    wait_for(lambda: "tenantry_placement_proposed_moves 2\n" in site.metrics(), "the metric")
    assert site.findings("status") == {"pool fill"}
    assert len(site.pools()) == 1

    site.configure("tenantry placement interval = 1s\ntenantry placement rebalance = auto")
    standby.signal(signal.SIGHUP)
    assert leader.stop() == 0
    standby.wait_for_output("nothing to move")
    assert "moved " in standby.output() and len(site.pools()) == 2 and intact(site, data)
    assert standby.stop() == 0


def test_a_class_and_own_pools_are_reasons_to_move(site):
    site.add("archive/1", "bank/1", "shop")
    site.write("shop", objects(1))
    site.run("tenant", "set", "archive", "--class", "large")
    site.run("tenant", "set", "bank", "--own-pools")
    plan = site.json("plan")
    assert {move["tenant"]: (move["to"], move["reason"]) for move in plan["moves"]} == {
        "archive/1": (f"{site.name}-large-1", "class"),
        "bank/1": (f"{site.name}-default-2", "own-pools")}


def test_a_late_write_keeps_its_pool_and_is_reported_as_is_a_killed_mover(site):
    site.add("a")
    [old] = site.places("a")
    site.run("move", "a", f"{site.name}-new")
    with site.open(old) as io:
        io.write_full("straggler", b"kept")
        assert "a has 1 late write" in site.json("rebalance")["warnings"][0]
        assert io.read("straggler") == b"kept"
    site.add("b")
    site.kill_after('"state":"copying"', "move", "b", old["pool"])
    assert {"late writes", "move"} <= site.findings("status")


def test_no_tenant_enters_a_pool_that_a_remover_may_still_delete(site):
    site.add("a")
    [old] = site.pools()
    site.run("move", "a", f"{site.name}-new")
    site.kill_after('"removers":1', "rebalance")
    assert "removal has begun" in site.run("move", "a", old, expect=1).stderr

    assert site.json("rebalance")["removed_pools"] == [old]
    site.run("tenant", "add", "b", "--own-pools")
    assert site.tenants()["b"]["pools"] == [f"{site.name}-default-2"]


def test_a_tenant_that_cannot_move_does_not_stop_the_others(site):
    site.add("a/blocked", "a/free", "a/pinned/1")
    [old] = site.places("a/blocked")
    site.run("tenant", "set", "a", "--class", "large")
    site.kill_after('"reason":"class"', "rebalance")
    site.run("tenant", "set", "a/pinned", "--pin", old["pool"])
    site.run("tenant", "add", "a/first")
    with site.open({**old, "pool": f"{site.name}-large-1"}) as io:
        io.write_full("stray", b"kept")

    result = site.json("rebalance", expect=1)

    assert [move["tenant"] for move in result["moves"]] == ["a/free"]
    assert any("a/blocked stays where it is" in note for note in result["notes"])


def test_the_doctor_finds_classes_that_cannot_have_a_pool(site):
    assert not site.findings("doctor") & {"crush rule", "pg budget"}
    site.configure(sections="[tenantry.pool-class.bad]\ncrush rule = nowhere\npg num = 4096\n")
    assert site.findings("doctor") >= {"crush rule", "pg budget"}
