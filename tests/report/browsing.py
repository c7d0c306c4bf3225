"""Headless Chromium on a report, for the tests, the benchmark and the manual's picture."""

import json
import os
import shutil

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --hide-scrollbars"
)


class NoBrowser(Exception):
    pass


class Browser:
    def __init__(self):
        binary = next(filter(None, map(shutil.which, BROWSERS)), None)
        if not binary or not (driver := shutil.which("chromedriver")):
            raise NoBrowser(f"{'chromedriver' if binary else 'chromium'} is not on the PATH")
        try:
            from selenium import webdriver
        except ImportError:
            raise NoBrowser("selenium is not installed") from None
        options = webdriver.ChromeOptions()
        options.binary_location = binary
        is_root = hasattr(os, "geteuid") and os.geteuid() == 0
        for flag in _FLAGS.split() + ["--no-sandbox"] * is_root:
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
        self.driver = webdriver.Chrome(options, webdriver.ChromeService(driver))
        self.run = self.driver.execute_script

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.driver.quit()

    def open(self, path, width=1280, height=900, scripts=True):
        self.driver.get("about:blank")
        self.requests(), self.complaints()
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        self.driver.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": not scripts})
        self.driver.get(path.as_uri())
        if scripts:
            self.wait("!document.getElementById('workbench').hidden")
        return self

    def wait(self, condition, *arguments):
        from selenium.webdriver.support.wait import WebDriverWait

        WebDriverWait(self.driver, 60, 0.01).until(
            lambda _: self.run(f"return {condition}", *arguments), condition
        )

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def texts(self, selector):
        found = "[...document.querySelectorAll(arguments[0])]"
        return self.run(f"return {found}.map((node) => node.textContent)", selector)

    def press(self, *keys):
        self.driver.switch_to.active_element.send_keys(*keys)

    def search(self, text):
        """Replace the search box's text, as pasting does. The driver cannot type an emoji."""
        self.run("const box = document.getElementById('search'); box.focus(); box.select()")
        self.driver.execute_cdp_cmd("Input.insertText", {"text": text})
        return self.codes()

    def codes(self):
        return self.texts("#table tbody button")

    def sort(self, label):
        self.driver.find_element("xpath", f"//thead//button[.='{label}']").click()
        return self.codes()

    def filter(self, name, words):
        options = self.find(f"select#{name}").find_elements("tag name", "option")
        next(option for option in options if words in option.text).click()
        return self.codes()

    def choose(self, code):
        """Open an item by its code, and return the panel's text."""
        self.run("document.getElementById('detail').close()")
        self.wait("document.activeElement.closest('dialog') === null")
        self.search(code)
        self.find("#table tbody button").click()
        self.wait_for_item(code)
        return self.find("#detail").text

    def wait_for_item(self, code):
        self.wait("document.querySelector('dialog[open] h2')?.textContent === arguments[0]", code)

    def requests(self):
        """The addresses asked for since the last call."""
        events = (json.loads(x["message"])["message"] for x in self.driver.get_log("performance"))
        sent = (x["params"] for x in events if x["method"] == "Network.requestWillBeSent")
        return [request["request"]["url"] for request in sent]

    def complaints(self):
        """Errors and refusals in the console since the last call."""
        return [entry["message"] for entry in self.driver.get_log("browser")]
