"""Fixtures for every integration test.

The tests of a folder run in order in one process. Each process has a sandbox of its own, whose
parts the tests leave running.
"""
import os

import pytest

from harness.sandbox import Sandbox

# Started first, so that no process is left with a long folder at the end.
LONGEST = ["packages", "stripe", "docker", "repair", "moves", "qos"]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    rank = {folder: number for number, folder in enumerate(LONGEST)}
    items.sort(key=lambda item: rank.get(item.path.parent.name, len(rank)))
    for item in items:
        item.add_marker(pytest.mark.xdist_group(item.path.parent.name))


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
