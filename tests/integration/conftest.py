"""Fixtures for every integration test.

Each process has a sandbox of its own, whose parts the tests leave running.
"""
import os

import pytest

from harness.sandbox import Sandbox

# The folders that share a process, in their order. The three take about as long.
SHIFTS = [
    ["packages", "monitoring", "docker"],
    ["common", "moves", "placement", "qos"],
    ["stripe", "sla", "swift", "repair"],
]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    order = [folder for shift in SHIFTS for folder in shift]
    items.sort(key=lambda item: order.index(item.path.parent.name))
    for item in items:
        [number] = [n for n, shift in enumerate(SHIFTS) if item.path.parent.name in shift]
        item.add_marker(pytest.mark.xdist_group(str(number)))


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    """A failure comes with what the programs logged, since the sandbox is gone afterwards."""
    report = (yield).get_result()
    if report.failed and "sandbox" in item.funcargs:
        report.sections += item.funcargs["sandbox"].log_ends(since=call.start)


@pytest.fixture(scope="session")
def sandbox(worker_id):
    if worker_id != "master":
        os.environ["TENANTRY_SANDBOX"] += f"-{worker_id}"
    box = Sandbox()
    yield box
    box.close()
    assert box.take_sanitizer_reports() == ""


@pytest.fixture(scope="session")
def ceph(sandbox):
    """A connection to the sandbox's Ceph, as client.admin."""
    import rados
    sandbox.up("ceph")
    with rados.Rados(conffile=str(sandbox.conf)) as cluster:
        yield cluster


@pytest.fixture(autouse=True)
def no_sanitizer_reports(sandbox):
    yield
    reports = sandbox.take_sanitizer_reports()
    if reports:
        pytest.fail(reports, pytrace=False)
