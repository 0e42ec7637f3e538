import shutil

import pytest
from playwright.sync_api import sync_playwright

from support.console import SIZES, Console

# No name but loopback's resolves, so the browser can reach nothing else.
FLAGS = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


@pytest.fixture(scope="session")
def browser():
    path = shutil.which("chromium")
    assert path, "install Chromium, or use `make browser`"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture
def console(browser, service):
    context = browser.new_context(viewport=SIZES["wide"])
    opened = Console(context, service)
    yield opened
    context.close()
    assert opened.errors == []
