"""Fixtures for the shim's request path. Background repair is off, so that hints stay to be seen."""
import pytest

from harness.mirror import Mirror
from harness.sandbox import unique

# On a loaded machine a healthy cluster may be slow. Tests of hangs set a short timeout themselves.
SETTINGS = {"timeout": 30, "repair": "false"}


@pytest.fixture
def mirror(sandbox):
    with Mirror(sandbox, **SETTINGS) as made:
        yield made


@pytest.fixture(scope="module")
def shared(sandbox):
    """A mirror with one shim, for tests that inject no fault."""
    with Mirror(sandbox, **SETTINGS) as made:
        made.start_shim()
        yield made


@pytest.fixture
def client(shared):
    return shared.client(shared.shims[0])


@pytest.fixture
def box(client):
    """The name of a new container."""
    name = unique("box")
    client.put(name)
    return name
