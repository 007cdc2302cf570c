"""Each kind of page in a real browser, with a hostile name in it."""

import shutil

import pytest

import hydrojax as hj
from tests.conftest import need

NAME = '<script>console.error("ran")</script><img src=x>$\\frac$'


@pytest.mark.slow
def test_pages_load_cleanly_at_desktop_and_phone_widths(river, tmp_path):
    from playwright.sync_api import sync_playwright

    need(chromium := shutil.which("chromium"), "chromium is not on the PATH")
    data = river.replace(name=NAME, notes=(NAME,))
    results = {NAME: hj.calibrate(hj.Problem("hymod", data, "btl"))}
    results["abc"] = hj.calibrate(hj.Problem("hymod", data, "signatures"), hj.methods.SABC(max_evaluations=40_000))
    made = [*results.values(), hj.compare(results), hj.forecast("hymod", data.isel(0, 330), particles=128, warmup=30)]
    made.append(hj.fit(data, models={NAME: "hymod"}))
    for index, item in enumerate(made):
        hj.write_report(item, tmp_path / f"{index}.html")
    hj.batch({NAME: data}, "hymod", "nse", out=tmp_path)
    faults = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.on("console", lambda message: faults.extend([message.text] * (message.type == "error")))
        page.on("pageerror", lambda error: faults.append(error))
        page.on(
            "request",
            lambda request: faults.extend(
                [request.url] * (not request.is_navigation_request() and request.url[:5] != "data:")
            ),
        )
        paths = sorted(tmp_path.glob("*.html"))
        assert len(paths) == 6
        for path in paths:
            for width in (1280, 375):
                page.set_viewport_size({"width": width, "height": 800})
                page.goto(path.as_uri())
                assert page.evaluate(
                    "document.images.length > 1 && [...document.images].every(i => i.naturalWidth > 0)"
                )
                assert page.evaluate("document.documentElement.scrollWidth") <= width
                assert NAME in page.inner_text("body")
    assert not faults
