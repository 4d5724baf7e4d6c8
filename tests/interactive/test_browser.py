"""The whole path in Chromium. Its screenshots are left in the test's folder; see them with `--basetemp`."""

import re
import shutil

import pytest

from tests.interactive.support import WITHOUT_TORCH, Running

pytestmark = pytest.mark.slow

MARKUP = "<b>open</b>"
PICTURE = '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"><circle cx="4" cy="4" r="4"/></svg>'
QUICK = ["model=lda", "frontend=none", "tracker=full", "confidence.folds=0"]
HELD = """async (gesture) => {
    for (let looks = 0, held = 0; looks < 60; looks++) {
        await new Promise((resolve) => setTimeout(resolve, 50));
        held = decision.textContent === gesture ? held + 1 : 0;
        if (held === 16) return true;
    }
    return false;
}"""


@pytest.fixture
def page():
    sync_api = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on PATH")
    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-gpu", "--disable-quic"]
        )
        page = browser.new_page(viewport={"width": 1100, "height": 720})
        page.set_default_timeout(120_000)
        # Fewer frames cost less, and the server sends none until one is asked for.
        page.add_init_script(
            "window.requestAnimationFrame = (next) => setTimeout(next, window.slowly ?? 150)"
        )
        yield page
        browser.close()


def test_record_train_go_live_and_turn_the_band(page, tmp_path):
    faults, fetched = [], []
    page.on("pageerror", faults.append)
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda request: fetched.append(request.url))
    (tmp_path / "fist.svg").write_text(PICTURE)
    gestures = ["fist", MARKUP, "pinch"]
    plan = [
        "--gestures",
        ",".join(gestures),
        "--repetitions",
        2,
        "--hold",
        1.5,
        "--rest",
        0.9,
        "--pictures",
        tmp_path,
    ]

    def wait(selector, text=""):
        page.wait_for_function(
            "([selector, text]) => { const found = document.querySelector(selector);"
            "return found?.offsetParent && found.textContent.includes(text); }",
            arg=[selector, text],
            polling=100,
        )

    def press(selector, text=""):
        page.locator(selector, has_text=text).dispatch_event("click")

    def decodes(gesture):
        """For most of a second on end, so that no passing decision will do."""
        press("#performs button", gesture)
        return page.evaluate(HELD, gesture)

    def decodes_all(rounds):
        """The simulated person varies, and the tracker needs a few gestures, so there are several tries."""
        names = [*gestures, "rest"]
        return any(sum(map(decodes, names)) == len(names) for _ in range(rounds))

    arguments = [
        "record",
        tmp_path / "takes",
        "--source",
        "simulator",
        "--runs",
        tmp_path / "runs",
        *plan,
        *QUICK,
    ]
    with Running("-c", WITHOUT_TORCH, *arguments, BROWSER="true") as record:
        page.goto(url := re.search(r"http://\S+", record.read(2))[0])
        wait("#channels small", "hum")
        press("#channels li", "ch3")
        wait("#faults", "ch3: hums far more than the others")
        page.screenshot(path=tmp_path / "1-check.png")
        press("#channels li", "ch3")
        wait("#verdict", "No fault")

        page.keyboard.press("Enter")
        wait("#gesture", "fist")
        page.wait_for_function("() => picture.naturalWidth === 9", polling=100)
        page.screenshot(path=tmp_path / "2-record.png")
        wait("#outcome", "Recorded 6 takes.")
        page.locator("#takes button").first.dispatch_event("click")
        wait("#gesture")
        wait("[data-action=train]")
        assert len(list(tmp_path.glob("takes/session-1/.replaced/*"))) == 1

        press("[data-action=train]")
        page.evaluate("window.slowly = 2000")
        page.wait_for_function(
            "() => !banner.hidden || document.body.dataset.stage === 'trained'", polling=500, timeout=600_000
        )
        assert page.text_content("#banner") == ""
        page.evaluate("window.slowly = 50")
        press("[data-action=live]")
        wait("#performs button")
        assert decodes_all(rounds=4)
        assert re.match(r"\d+\.\d ms", page.text_content("#latency"))

        page.fill("#turner", "2")
        assert decodes_all(rounds=8)
        assert re.match(r"turned by [\d.]+ electrodes? to the higher channels", page.text_content("#turn"))
        wait("#messages", "The band is turned by")
        page.screenshot(path=tmp_path / "3-live.png")

        assert page.locator("b", has_text="open").count() == 0
        press("[data-action=quit]")
        wait("#banner", "Stopped.")
        assert record.process.wait(60) == 0
    assert not faults
    assert all(address.startswith(url) for address in fetched)
