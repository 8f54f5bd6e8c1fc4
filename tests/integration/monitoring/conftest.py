"""One installation for the tests of a file. Each test finds it whole."""
import pytest

from harness.installation import Installation
from harness.mirror import Mirror


@pytest.fixture(scope="module")
def installation(sandbox, ceph):
    with Mirror(sandbox) as mirror:
        made = Installation(sandbox, ceph, mirror)
        yield made
        made.close()


@pytest.fixture
def site(installation):
    installation.start()
    yield installation
    installation.configure()
    for proxy in installation.mirror.faults.values():
        proxy.clear()
