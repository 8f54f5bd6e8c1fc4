"""`tenantry qos` with no daemon: stored terms, and bad input."""
import pytest

TERMS_KEY = "tenantry.qos.terms"


@pytest.fixture
def qos(qos_setting):
    return qos_setting


def test_terms_are_set_one_by_one_and_cleared(qos):
    spec = qos.image()
    qos.run("qos", "set", spec, "--weight", "2.5", "--limit", "500,50M")
    assert qos.json("qos", "set", spec, "--reserve", 100)["terms"] == {
        "weight": 2.5, "reserve_iops": 100, "limit_iops": 500, "limit_bytes": 50 << 20}
    shown = qos.run("qos", "show", spec).stdout
    assert "weight 2.5; reserve 100 iops" in shown and "not running" in shown
    qos.run("qos", "set", spec, "--weight", "none", "--reserve", "none", "--limit", "none")
    with qos.open(spec) as image:
        assert list(image.metadata_list()) == []


def test_bad_input_is_named_and_changes_nothing(qos):
    spec = qos.image()
    qos.run("qos", "set", spec, "--limit", 100)
    for words, code, message in [
        ([spec], 2, "at least one"),
        ([spec, "--weight", "0"], 2, "above 0"),
        ([spec, "--weight", "1e9"], 2, "weight must be"),
        ([spec, "--weight", "2", "--limit", "fast"], 2, "--limit"),
        ([spec, "--limit", "3"], 2, "at least 10"),
        ([spec, "--weight", "2", "--reserve", "200"], 1, "above the limit"),
        (["image", "--weight", "2"], 2, "POOL/IMAGE"),
        ([spec + "@snap", "--weight", "2"], 2, "snapshot"),
        ([spec + "x", "--weight", "2"], 1, "no image named"),
        (["nowhere/image", "--weight", "2"], 1, "no pool named"),
    ]:
        assert message in qos.run("qos", "set", *words, expect=code).stderr
    assert qos.json("qos", "show", spec)["terms"] == {"limit_iops": 100}
    for command in ("show", "top"):
        assert "not running" in qos.run("qos", command, expect=1).stderr


def test_status_and_doctor_say_what_is_wrong(qos):
    def findings(command):
        report = qos.sandbox.json("tenantry-qos", command, "-c", qos.conf, expect=None)
        return {(finding["check"], finding["severity"])
                for finding in report["plugins"][0]["findings"]}

    assert ("daemon", "error") in findings("status")
    qos.configure("tenantry qos pools = missing")
    try:
        assert {("pools", "error"), ("counter period", "ok")} <= findings("doctor")
    finally:
        qos.configure()


def test_records_of_a_later_release_are_left_alone(qos):
    spec = qos.image()
    records = {TERMS_KEY: '{"version":2}', "tenantry.qos.held": '{"version":2}'}
    with qos.open(spec) as image:
        for key, value in records.items():
            image.metadata_set(key, value)
    assert TERMS_KEY in qos.run("qos", "set", spec, "--weight", 2, expect=1).stderr
    assert qos.json("qos", "release", expect=1)["failed"] == [spec]
    with qos.open(spec) as image:
        assert dict(image.metadata_list()) == records
