"""A browser tab that remembers everything a page must never do."""

import os
import shutil

QUIET = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)
PHONE = {"width": 320, "height": 640}

_REPORT_VIOLATIONS = """addEventListener("securitypolicyviolation",
    (event) => console.error(`${event.violatedDirective} stopped ${event.blockedURI}`))"""


def find_browser():
    named = os.environ.get("RANKFILL_TEST_BROWSER")
    return shutil.which(named) if named else shutil.which("chromium") or shutil.which("chromium-browser")


def titles(entries):
    return [entry["features"]["title"] for entry in entries]


def shown_titles(page, list_name):
    return page.get_by_role("list", name=list_name, exact=True).locator("> li .named > :first-child")


class Tab:
    def __init__(self, page, url):
        self.page, self.url = page, url
        self.faults = []
        self.expected = []
        """Parts of console errors that the test brings about, such as a refusal's status."""
        page.add_init_script(_REPORT_VIOLATIONS)
        page.on("console", lambda line: line.type == "error" and self.faults.append(line.text))
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        page.on("dialog", lambda dialog: (self.faults.append("a script ran"), dialog.dismiss()))
        # A request to another host is noted, and never leaves the browser.
        page.route(lambda address: not address.startswith(f"{url}/"), self._stop)

    def _stop(self, route):
        self.faults.append(f"asked for {route.request.url}")
        route.abort()

    def unexpected(self):
        return [fault for fault in self.faults if not any(part in fault for part in self.expected)]

    def open(self, path=""):
        self.page.goto(f"{self.url}/#/{path}")
        return self.page

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def card(self, title):
        return self.page.get_by_role("region", name=title, exact=True)

    def pick(self, label, text):
        """Take the first match in a search box."""
        self.page.get_by_role("combobox", name=label, exact=True).fill(text)
        self.page.get_by_role("listbox", name=label, exact=True).get_by_role("option").first.click()

    def choose_file(self, zone, text, name="ratings.csv"):
        file = {"name": name, "mimeType": "text/csv", "buffer": text.encode()}
        self.page.get_by_label(zone, exact=True).set_input_files(file)

    def drop_file(self, zone, text, name):
        carried = self.page.evaluate_handle(
            """([text, name]) => {
                const transfer = new DataTransfer();
                transfer.items.add(new File([text], name));
                return transfer;
            }""",
            [text, name],
        )
        self.page.locator(".dropzone", has_text=zone).dispatch_event("drop", {"dataTransfer": carried})

    def download(self, button):
        with self.page.expect_download() as started:
            button.click()
        return started.value.suggested_filename, started.value.path().read_text()

    def overflow(self):
        """How many pixels the page can scroll sideways."""
        return self.page.evaluate(
            "document.documentElement.scrollWidth - document.documentElement.clientWidth"
        )
