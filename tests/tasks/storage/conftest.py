"""Places in a bucket of moto's S3 server."""

import pytest
from buckets import put
from support import rae

from benchmarks.object_stores import ROOT


@pytest.fixture
def here(store, tmp_path):
    """This test's own prefix."""
    return ROOT / tmp_path.name


@pytest.fixture
def done(store, easy, _first=[]):  # noqa: B006 - kept for the session, though `store` is for one test
    """The inputs in the bucket, the --out of their registration there, and its requests. Tests only add stages."""
    if not _first:
        inputs, out = [put(ROOT / "inputs" / path.name, path) for path in easy[1:]], ROOT / "été 1"
        store.behave()
        assert rae("register", *inputs, "--out", f"{out}/").status == 0
        _first += [inputs, out, store.requests()]
        store.behave()
    return _first
