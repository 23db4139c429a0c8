from functools import partial

import pytest

from tests.clients.support import proxy_to
from tests.support import api


@pytest.fixture
def create(server):
    """Makes a session on `server`, to be watched by plain HTTP."""
    with api.connect(server.url) as http:
        yield partial(api.create, http)


@pytest.fixture
def proxy(server):
    with proxy_to(server.url) as started:
        yield started
