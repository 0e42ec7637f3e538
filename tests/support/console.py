"""The console in a real browser, used as a person would use it."""

import json
import os
from pathlib import Path

from playwright.sync_api import expect

from support.service import PATIENCE_SECONDS

AXE = Path(__file__).parents[2] / "console/node_modules/axe-core/axe.min.js"
# Describing every node that passes would take longer than the checks.
VIOLATIONS = "axe.run({ preload: false, resultTypes: ['violations'] }).then(all => all.violations)"
SIZES = {"wide": {"width": 1440, "height": 900}, "phone": {"width": 390, "height": 800}}

expect.set_options(timeout=PATIENCE_SECONDS * 1000 / 3)


class Console:
    def __init__(self, context, service):
        self.service, self.page, self.errors = service, context.new_page(), []
        # A test names the statuses of the refusals that it brings about, which a browser logs.
        self.expected_statuses = set()
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("console", self._note)
        self.page.on("dialog", self._answer)
        self.page.on("request", self._note_request)

    def _note(self, message):
        is_expected = any(f"status of {code} " in message.text for code in self.expected_statuses)
        if message.type in ("error", "warning") and not is_expected:
            self.errors.append(f"{message.text} {message.location}")

    def _note_request(self, request):
        if not request.url.startswith((self.service.url, "data:", "blob:")):
            self.errors.append(f"a request to {request.url}")

    def _answer(self, dialog):
        if dialog.type != "confirm":
            self.errors.append(f"script ran: {dialog.message}")
        dialog.accept()

    def open(self, route="/", token=None):
        """Signed in, by a link like the demo's."""
        joined = "&" if "?" in route else "?"
        self.page.goto(f"{self.service.url}/#{route}{joined}token={token or self.service.token}")
        expect(self.page.locator("h1")).to_be_visible()

    @property
    def top(self):
        """The dialog, if one is open."""
        return self.page.locator("dialog[open], body:not(:has(dialog[open]))")

    def button(self, name):
        return self.top.get_by_role("button", name=name, exact=True)

    def press(self, name):
        self.button(name).first.click()

    def follow(self, name):
        self.page.get_by_role("link", name=name, exact=True).last.click()

    def field(self, label):
        return self.top.get_by_label(label, exact=True)

    def write(self, value):
        """Replaces the editor's text."""
        self.page.locator(".cm-content").click()
        self.page.keyboard.press("Control+A")
        self.page.keyboard.insert_text(
            value if isinstance(value, str) else json.dumps(value, indent=2)
        )

    def shows(self, *texts, within="main"):
        for text in texts:
            expect(self.page.locator(within).first).to_contain_text(text)

    def inspect(self, name):
        """Checks the view as it is, at both widths and in both themes."""
        expect(self.page.locator(".loading")).to_have_count(0)
        if not self.page.evaluate("'axe' in window"):
            self.page.evaluate(f"(() => {{{AXE.read_text()}}}).call(window), null")
        for size, theme in (
            ("phone", "dark"),
            ("wide", "dark"),
            ("phone", "light"),
            ("wide", "light"),
        ):
            self.page.set_viewport_size(SIZES[size])
            self.page.emulate_media(color_scheme=theme)
            self.page.evaluate(
                "new Promise(done => setTimeout(() => requestAnimationFrame(done), 80))"
            )
            if folder := os.environ.get("STEPWELL_SCREENSHOTS"):
                self.page.screenshot(
                    path=f"{folder}/{name}.{size}.{theme}.png", full_page=True, caret="initial"
                )
            found = self.page.evaluate(VIOLATIONS)
            grave = [each for each in found if each["impact"] in ("serious", "critical")]
            assert [(each["id"], each["nodes"][0]["html"]) for each in grave] == [], (
                name,
                size,
                theme,
            )
            assert self.page.evaluate("document.documentElement.scrollWidth <= innerWidth"), (
                name,
                size,
            )
