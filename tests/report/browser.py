"""Chromium, with a watch on everything that a page must not do."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager

import pytest
from playwright.sync_api import Frame, Page, sync_playwright

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
needs_chromium = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")


@contextmanager
def opened_page() -> Iterator[Page]:
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM) as browser:
        yield browser.new_page(viewport={"width": 1440, "height": 900})


def complaints(page: Page) -> list[str]:
    """Fills with script errors, policy violations and requests to a network."""
    found: list[str] = []
    page.on("pageerror", lambda error: found.append(str(error)))
    page.on("console", lambda message: found.append(message.text) if message.type == "error" else None)
    page.on("request", lambda request: None if request.url.startswith("file:") else found.append(request.url))
    return found


def visit(frame: Frame | Page, address: str) -> None:
    """Goes to a view, and waits until it is drawn."""
    frame.locator("main[aria-busy=false]").wait_for()
    frame.evaluate("hash => { history.pushState(null, '', '#' + hash); return show(); }", address)
    for plot in frame.locator(".plot").all():
        plot.locator("canvas").first.wait_for()


def tooltips(frame: Frame | Page) -> list[str]:
    """The tooltip's text at the middle of each chart."""
    texts = []
    for plot in frame.locator(".plot").all():
        plot.hover()
        texts.append(plot.locator(".tip").inner_text())
    return texts


def assert_no_markup_ran(frame: Frame | Page) -> None:
    assert frame.evaluate("top.ran") is None
    assert frame.locator("img").count() == 0
    assert frame.locator("script").count() == 3
