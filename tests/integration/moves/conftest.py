"""A site for the tests of moves, and a new tenant in it for each."""
import pytest

from harness.moves import Site


@pytest.fixture(scope="module")
def site(sandbox, ceph):
    site = Site(sandbox, ceph, rest=0.04)
    site.add(pool=site.b)
    yield site
    site.close()


@pytest.fixture
def tenant(site):
    return site.add()
