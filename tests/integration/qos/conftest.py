"""The tests of a file share a pair of pools, and a daemon until one of them ends it."""
import pytest

from harness.qos import Qos


@pytest.fixture(scope="module")
def qos_setting(sandbox, ceph):
    # The sandbox's daemon has another catalog, and would take our limits for abandoned ones.
    was_running = sandbox.pids("qos")
    sandbox.stop("qos")
    setting = Qos(sandbox, ceph)
    yield setting
    setting.close()
    if was_running:
        sandbox.start("qos")


@pytest.fixture
def qos(qos_setting):
    qos_setting.start()
    yield qos_setting
    qos_setting.stop_loads()
