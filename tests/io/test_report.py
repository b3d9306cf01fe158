"""report.html, as text and in a real browser."""

import io
import os
import shutil

import numpy as np
import pytest
from PIL import Image

import eadams_fem as ea
from eadams_fem.io.report import slider
from tests.io.browser import Browser

HOSTILE = '</pre></title><img src=dot.png onerror="hit=1"><script>hit=2</script>$\\x{$ &amp;'


def named(place):
    return f"{place}{HOSTILE}"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        if os.environ.get("CI"):
            pytest.fail("Chromium is missing; deselect with -m 'not browser' to test without it")
        pytest.skip("Chromium is not installed")
    browser = Browser(program, tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """A plate that warms evenly from 0 to 1, with a hostile name wherever one can stand."""
    folder = tmp_path_factory.mktemp("report")
    Image.new("RGB", (1, 1)).save(folder / "dot.png")
    mesh = ea.BoxMesh(
        (2, 2),
        regions={named("region"): ((0, 0), (0.5, 1))},
        boundaries={named("boundary"): ((0, 0), (0, 1))},
    )
    terms = ea.Species(source=1.0, neumann={named("boundary"): 1e-3})
    results = ea.Results(
        folder,
        probes={named("probe"): (0.1, 0.1)},
        title=named("title"),
        units={named("species"): named("unit"), "time": named("time")},
        case_text=f"\n# {named('comment')}\nend = 1",
        notes={"case": named("file"), "set": {named("key"): 1}},
    )
    options = {"events": {named("event"): ea.Event("mean", 0.3)}, "monitors": [results]}
    problem = ea.Problem(mesh, species={named("species"): terms})
    ea.solve(problem, (0, 1), save_at=[0, 0.5, 1], track=True, total_error=True, **options)
    return folder / "report.html"


def is_shown(browser, selector):
    return browser.value(f"document.querySelector({selector!r}).checkVisibility()")


@pytest.mark.slow
@pytest.mark.browser
def test_the_slider_changes_the_picture(browser, report):
    def look():
        picture = Image.open(io.BytesIO(browser.screenshot("#player svg"))).convert("RGB")
        red, _, blue = picture.getpixel((picture.width * 11 // 20, picture.height // 2))
        return browser.value("document.querySelector('output').textContent"), red - blue

    browser.open(report)
    browser.value("document.querySelector('input').focus()")
    browser.press("Home", 36)
    first, coldness = look()
    browser.press("End", 35)
    last, warmth = look()
    assert first.startswith("t = 0 ") and last.startswith("t = 1 ")
    assert coldness < -50 and warmth > 50


@pytest.mark.browser
def test_names_stay_text_and_nothing_is_fetched(browser, report):
    browser.open(report)
    text = browser.value("document.body.innerText")
    for place in "title region boundary probe unit time comment file key event".split():  # noqa: SIM905
        assert named(place) in text, place
    assert browser.value("document.title") == named("title")
    assert browser.value("document.querySelector('pre').textContent").startswith(
        "\n# comment</pre>"
    )
    assert browser.value("[typeof hit, document.scripts.length]") == ["undefined", 1]
    assert browser.value("[...document.images].every(image => image.naturalWidth > 1000)")
    asked = [event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")]
    assert [url for url in asked if not url.startswith("data:")] == [report.as_uri()]
    assert browser.seen("Log.entryAdded") == browser.seen("Runtime.exceptionThrown") == []


@pytest.mark.browser
def test_the_policy_stops_what_escaping_might_miss(browser, report):
    spoilt = report.with_name("spoilt.html")
    addition = '<main><img id="dot" src="dot.png"><script>hit = 3</script>'
    text = report.read_text().replace("<main>", addition)
    state = "[typeof hit, document.getElementById('dot').naturalWidth]"
    for page, expected in [
        (text, ["undefined", 0]),
        (text.replace("Content-Security-Policy", "None"), ["number", 1]),
    ]:
        spoilt.write_text(page)
        browser.open(spoilt)
        assert browser.value(state) == expected


@pytest.mark.browser
def test_still_pictures_stand_in_without_scripts_and_in_print(browser, report):
    browser.open(report, scripts=False)
    assert not is_shown(browser, "#player") and is_shown(browser, "img[alt='The field']")
    browser.open(report)
    assert is_shown(browser, "#player")
    browser.call("Emulation.setEmulatedMedia", media="print")
    shown = is_shown(browser, "#player"), is_shown(browser, "img[alt='The field']")
    browser.call("Emulation.setEmulatedMedia", media="")
    assert shown == (False, True)


def test_a_failed_run_says_so_first_in_the_callers_words(tmp_path):
    results = ea.Results(tmp_path, wording=str.upper)
    with pytest.raises(ea.SolveError):
        ea.steady(ea.Problem(ea.BoxMesh([4]), source=1.0), monitors=[results])
    text = (tmp_path / "report.html").read_text()
    assert text.index("The run failed") < text.index("NO STEADY STATE") < text.index("<h2>")


def test_the_slider_gives_up_times_to_stay_small(tmp_path, monkeypatch):
    monkeypatch.setattr(slider, "_BUDGET", 30_000)
    monkeypatch.setattr("eadams_fem.io.drawing.sheet.Sheet.png", lambda *_, **__: b"")
    results = ea.Results(tmp_path)
    problem = ea.Problem(ea.BoxMesh([2]), source=1.0)
    ea.solve(problem, (0, 1), save_at=np.linspace(0, 1, 21), monitors=[results])
    text = (tmp_path / "report.html").read_text()
    assert text.rindex("</g>") - text.index("<g ") < 33_000
    assert 2 < text.count("<g ") < 21 and 'data-caption="t = 1:' in text
    assert "no error bars" in text
