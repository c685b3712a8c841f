"""Opening a page in real headless Chromium."""

import shutil
from contextlib import contextmanager

import pytest


@contextmanager
def open_page(path, *, width=1240):
    """The page once its viewers have drawn. Any console error or network request fails the test."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    flags = [
        "--disable-gpu",
        "--disable-quic",
        "--disable-background-networking",
        "--disable-component-update",
    ]
    problems, address = [], path.resolve().as_uri()

    def requested(request):
        if request.url != address and not request.url.startswith("data:"):
            problems.append(f"request for {request.url}")

    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium, args=flags) as browser,
    ):
        page = browser.new_page(viewport={"width": width, "height": 900}, offline=True)
        page.set_default_timeout(120_000)
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("request", requested)
        page.goto(address)
        assert not problems
        page.wait_for_selector("body[data-ready]", state="attached")
        yield page
    assert not problems
