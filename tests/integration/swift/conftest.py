"""Fixtures for the shim's request path. Background repair is off, so that hints stay to be seen."""
import pytest

from harness.mirror import Mirror
from harness.sandbox import unique


@pytest.fixture
def mirror(sandbox):
    with Mirror(sandbox, repair="false") as made:
        yield made


@pytest.fixture(scope="module")
def shared(sandbox):
    """A mirror with one shim, for tests that inject no fault."""
    with Mirror(sandbox, repair="false") as made:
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
