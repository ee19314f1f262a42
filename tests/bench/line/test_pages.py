"""The pages, in Chromium, and who may reach them. Screenshots are left in each test's temporary folder."""

import os
import re
import shutil
from contextlib import ExitStack, closing, contextmanager

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from bdbench.bench.line.serving import Listener
from bdbench.bench.line.web import line_app
from bdbench.reference_models import InputError

TOKEN = "a-token-for-the-tests"
OFFLINE = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"


@contextmanager
def served(floor, port=0, token=None):
    with (
        closing(Listener("127.0.0.1", port, token)) as listener,
        listener.serving(line_app(floor.line, floor.database)),
    ):
        yield listener.url


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Chromium is not installed")
    expect.set_options(timeout=60_000)
    with (
        sync_playwright() as tool,
        closing(tool.chromium.launch(executable_path=chromium, args=OFFLINE.split())) as browser,
    ):
        page, errors = browser.new_page(viewport={"width": 1366, "height": 768}), []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        assert not errors


def test_an_operator_with_a_scanner_goes_through_a_shift(floor, page, tmp_path):
    floor = floor(serial_pattern=re.compile(r"\S+"), contact="extension 12")

    def scan(*texts, suffix="Enter"):
        for text in texts:
            page.keyboard.type(text)
            page.keyboard.press(suffix)

    def shows(name, shape=None, **texts):
        for id_, text in texts.items():
            expect(page.locator(f"#{id_}")).to_contain_text(text)
        expect(page.locator("svg g:visible")).to_have_class([shape] if shape else [])
        assert page.evaluate("(main => main.scrollHeight <= main.clientHeight)(document.querySelector('main'))"), name
        page.screenshot(path=tmp_path / f"{name}.png")

    with ExitStack() as server:
        url = server.enter_context(served(floor, token=TOKEN))
        page.goto(f"{url}?token={TOKEN}")
        shows("ready", word="Scan a board", power="safe to remove")
        assert page.url == url
        expect(page.locator("#simulated")).to_be_visible()

        scan("OPERATOR:<b>day", "LOT:=1+1", "SIM:GOOD")
        scan(" <b>1 ", suffix="Tab")
        shows("pass", "pass", word="PASS", serial="<b>1", bin="Bin 1", operator="<b>day", lot="=1+1", passed="1")
        assert page.locator("b").count() == 0
        assert page.locator("#word").bounding_box()["height"] > 768 / 6

        scan("SIM:FAULTY", "A2", suffix="Control+j")
        shows("fail", "fail", word="FAIL", bin="Bin 6", details="Output voltage", power="safe to remove")
        page.reload()
        shows("reloaded", "fail", word="FAIL", serial="A2", **{"yield": "50.0 %"})

        floor.gate.clear()
        scan("SIM:GOOD", "A2")
        shows("testing", word="Testing", cause="The running board", retest="attempt 2", power="live")
        page.reload()
        shows("testing", word="Testing", serial="A2", power="live")
        page.click("#stop")
        shows("stopped", "stopped", word="STOPPED", cause="untested", power="safe to remove")
        floor.gate.set()

        scan("SIM:ERROR", "A3")  # the Stop button has just had the focus
        shows("error", "error", word="ERROR", cause="The board is untested. Call extension 12.")
        scan("SIM:FAULTY", "A4")
        shows("held", "fail", serial="A4", word="FAIL", hold="LINE HELD")
        scan("A2")
        shows("refused", "fail", notice="A2 was not taken")
        scan("CONTINUE")
        expect(page.locator("#hold")).to_be_hidden()
        floor.until("ready")
        scan("SIM:GOOD", "A2")
        shows("retest", "pass", word="PASS", retest="Retest: attempt 3", retests="2")

        server.close()
        shows("offline", word="No connection", power="may be live")
        server.enter_context(served(floor, httpx.URL(url).port, TOKEN))
        shows("back", "pass", word="PASS", serial="A2", power="safe to remove")

        page.goto(f"{url}stats")
        expect(page.locator("#first-pass")).to_have_text("33.3 %")
        expect(page.locator("#final")).to_have_text("66.7 %")
        page.screenshot(path=tmp_path / "statistics.png", full_page=True)
        page.fill("[name=serial]", "A2")
        page.keyboard.press("Enter")
        expect(page.locator("tbody tr")).to_contain_text(["FAIL", "INCOMPLETE", "PASS"])


def test_requests_that_may_come_from_elsewhere_power_nothing(floor):
    floor = floor()
    with served(floor) as url, httpx.Client(base_url=url, trust_env=False) as client:
        port = httpx.URL(url).port
        for headers in (
            {"Origin": "http://other.example"},
            {"Origin": "null"},
            {"Origin": f"http://127.0.0.1:{port + 1}"},
            {"Sec-Fetch-Site": "cross-site"},
            {"Host": f"other.example:{port}", "Origin": f"http://other.example:{port}"},
            {"Host": "127.0.0.1.other.example"},
            {"Host": "["},
        ):
            assert client.post("scan", json={"text": "A1"}, headers=headers).status_code == 403, headers
            assert client.get("state", headers=headers).status_code == 403, headers
        assert client.post("scan", content='{"text": "A1"}', headers={"Content-Type": "text/plain"}).status_code == 400
        for body in ([], {"text": 1}, {}, {"text": "A" * 5000}):
            assert client.post("scan", json=body).status_code == 400
        assert client.get("scan?text=A1").status_code == 404
        assert "frame-ancestors 'none'" in client.get("").headers["content-security-policy"]
        assert not any(view.serial for view in floor.views)

        assert client.post("scan", json={"text": "=1"}).status_code == 409
        assert client.post("scan", json={"text": "LOT:7"}, headers={"Origin": url[:-1]}).json()["lot"] == "7"
        with pytest.raises(InputError, match=f"Cannot listen on 127.0.0.1 at port {port}"):
            Listener("127.0.0.1", port, None)


def test_with_a_token_every_route_needs_it(floor):
    with served(floor(), token=TOKEN) as url, httpx.Client(base_url=url, trust_env=False) as client:
        for route in ("", "state", "events", "stats", "line.js", "?token=wrong", "?token=é"):
            assert client.get(route).status_code == 401
        assert client.post("scan", json={"text": "A1"}).status_code == 401
        assert client.get("state", headers={"Authorization": f"Bearer {TOKEN}"}).json()["serial"] == ""
