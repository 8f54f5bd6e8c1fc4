"""The mirror's part of `tenantry status` and `tenantry doctor`."""


def problems(mirror, command, expect):
    result = mirror.sandbox.json("tenantry-swift", command, "-c", mirror.configure(), expect=expect)
    (report,) = result["plugins"]
    assert all(found["cure"] for found in report["findings"] if found["severity"] != "ok")
    return {found["check"]: found["message"] for found in report["findings"]
            if found["severity"] != "ok"}


def test_status_and_doctor_name_what_is_wrong(mirror, tmp_path):
    assert list(problems(mirror, "status", 1)) == ["swift daemon"]
    mirror.start_shim()
    mirror.wait_until_repaired()
    assert problems(mirror, "doctor", 0) == {}

    mirror.faults["b"].drop()
    assert "cluster b" in problems(mirror, "status", 1)["swift cluster"]
    mirror.faults["b"].clear()

    (tmp_path / "key").write_text("testing\n")
    (tmp_path / "key").chmod(0o644)
    mirror.sections["b"].update({"service user": "test:tester", "service account": "AUTH_test",
                                 "service key file": tmp_path / "key"})
    found = problems(mirror, "doctor", 1)
    assert "reseller admin" in found["swift login"] and "every user" in found["swift secrets"]
