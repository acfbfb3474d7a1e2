import pytest
from browser_support import chromium


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened
