import os
from pathlib import Path

import pytest
from report.browsing import Browser, NoBrowser


def ci_installs_a_browser():
    """Under the same conditions as `.ci/run`."""
    release = Path("/etc/os-release")
    is_debian = release.is_file() and "ID=debian" in release.read_text().splitlines()
    return os.environ.get("CI") == "true" and is_debian and os.geteuid() == 0


@pytest.fixture(scope="session")
def _chromium():
    try:
        started = Browser()
    except NoBrowser as lack:
        stop = pytest.fail if ci_installs_a_browser() else pytest.skip
        stop(f"the report was not tested in a browser: {lack}")
    with started:
        yield started


@pytest.fixture
def browser(_chromium):
    """After every test, the console must be clean and the page have asked for nothing else."""
    yield _chromium
    assert _chromium.complaints() == []
    assert _chromium.requests() == [_chromium.driver.current_url.partition("#")[0]]
