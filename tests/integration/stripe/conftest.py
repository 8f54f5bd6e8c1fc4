import pytest

from harness.stripes import Stripes


@pytest.fixture
def stripes(sandbox):
    with Stripes(sandbox) as made:
        yield made


@pytest.fixture(scope="module")
def shared(sandbox):
    """One shim for tests that break nothing. Its client is `shared.user`."""
    with Stripes(sandbox) as made:
        made.add_key("k1")
        made.policies["sealed"] = {**made.policies["stripe"], "key": "k1"}
        made.policies["copies"] = {"clusters": "b, c", "data": 1, "parity": 1}
        made.user = made.open()
        for policy in ("sealed", "copies"):
            made.user.put(policy, headers={"X-Rais-Policy": policy})
        made.user.put("plain")
        yield made
