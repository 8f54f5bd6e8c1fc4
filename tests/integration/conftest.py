"""Fixtures for every integration test. Tests share one sandbox, and leave its parts running."""
import pytest

from harness.sandbox import Sandbox


@pytest.fixture(scope="session")
def sandbox():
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
