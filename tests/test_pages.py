"""Each kind of page in a real browser, with a hostile name in it; and each figure on its own."""

import re
import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure

import hydrojax as hj
from tests.conftest import need

NAME = '</script><script>console.error("ran")</script><img src=x>$\\frac$'

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def made(river):
    data = river.replace(name=NAME, notes=(NAME,), files=(NAME,), flow_unit="m3/s")
    result, long = hj.calibrate(hj.Problem("hymod", data, "btl", fixed={"bexp": 0.5})), hj.datasets.synthetic(8, seed=1)
    abc = hj.calibrate(hj.Problem("hymod", data, "signatures"), hj.methods.SABC(max_evaluations=40_000))
    warmer = hj.scenario(result, baseline=long.replace(name=NAME), temp_change=2, draws=40)
    return {
        "result": result,
        "abc": abc,
        "comparison": hj.compare({NAME: result, "abc": abc}),
        "forecast": hj.forecast("hymod", data.isel(0, 330), particles=128, warmup=30),
        "fit": hj.fit(data, models={NAME: "hymod"}),
        "statistics": warmer.baseline,
        "scenario": warmer,
        "front": hj.pareto("hymod", data, {NAME: "nse", "b": "kge", "c": "mae"}, max_evaluations=640),
    }


@pytest.fixture(scope="module")
def pages(made, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    for name, item in made.items():
        hj.write_report(item, folder / f"{name}.html")
    table = hj.batch({NAME: made["result"].data}, "hymod", "nse", out=folder)
    assert hj.plot.batch_scores(table).axes[0].lines[0].get_xdata()[-1] == table["nse"][0]
    return {path.stem: path.as_uri() for path in folder.glob("*.html")}


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    need(chromium := shutil.which("chromium"), "chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser):
    """A tab that must report no error, and ask nothing of the network."""
    faults, page = [], browser.new_page(viewport={"width": 1280, "height": 900})
    page.set_default_timeout(180_000)
    page.on("console", lambda message: faults.extend([message.text] * (message.type == "error")))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda x: faults.extend([x.url] * (not x.is_navigation_request() and x.url[:5] != "data:")))
    yield page
    page.close()
    assert not faults


def test_pages_load_cleanly_at_desktop_and_phone_widths_in_plain_words(pages, page):
    assert len(pages) == 9
    for address in pages.values():
        for width in (1280, 375):
            page.set_viewport_size({"width": width, "height": 800})
            page.goto(address)
            assert page.evaluate("document.images.length > 1 && [...document.images].every(i => i.naturalWidth > 0)")
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert NAME in (text := page.inner_text("body"))
        assert not re.search(r"\w = \d|distinct|best_value|\bq\d\d\b|\bnan\b|\bNone\b(?! of)", text), address


def test_the_hydrograph_zooms_and_tells_its_values_in_the_users_unit(pages, page, river):
    page.goto(pages["result"])
    area = page.locator(".chart .nsewdrag").first
    area.scroll_into_view_if_needed()
    box, view = area.bounding_box(), "document.querySelector('.chart').layout"
    whole, middle = page.evaluate(f"{view}.xaxis.range"), box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + 0.5 * box["width"], middle)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.6 * box["width"], middle, steps=4)
    page.mouse.up()
    page.wait_for_function(f"() => !{view}.xaxis.autorange")
    first, last = np.array(page.evaluate(f"{view}.xaxis.range"), "datetime64[ms]").astype("datetime64[D]")
    assert abs(first - np.datetime64("2003-01-01")) < 3 and abs((last - first).astype(int) - 73) < 3

    page.mouse.move(box["x"] + 0.3 * box["width"], middle, steps=4)
    page.wait_for_selector(".hoverlayer .legend")
    told = page.locator(".hoverlayer").text_content()
    day, flow = re.search(r"\d{4}-\d\d-\d\d", told)[0], float(re.search(r"observed: ([\d.]+) m³/s", told)[1])
    assert flow == pytest.approx(river.to_pandas()["flow"][day] * 250 / 86.4, rel=1e-3) and "rain" in told

    page.check("text=Log scale")
    page.click("text=Show all")
    page.wait_for_function(f"() => {view}.yaxis.type == 'log' && {view}.xaxis.range[0] == '{whole[0]}'")


def test_the_picture_stands_in_on_paper_and_without_javascript(pages, page, browser):
    page.goto(pages["result"])
    assert page.locator(".chart").is_visible() and not page.get_by_alt_text("Hydrograph").is_visible()
    page.emulate_media(media="print")
    assert page.get_by_alt_text("Hydrograph").is_visible() and not page.locator(".chart").is_visible()
    plain = browser.new_page(java_script_enabled=False)
    plain.goto(pages["result"])
    assert plain.get_by_alt_text("Hydrograph").is_visible() and not plain.get_by_text("Show all").is_visible()


FIGURES = {
    "result": "floods low_flows duration_curve regime reliability posteriors correlations residual_autocorrelation "
    "residual_spectrum time_scales wavelet_power",
    "abc": "signatures",
    "comparison": "best_runs posteriors reliability",
    "forecast": "hydrograph forecast parameters_over_time sample_size running_coverage running_error skill_by_lead",
    "scenario": "return_levels changes regime duration_curve",
    "front": "front front_parameters",
}


@pytest.mark.parametrize("subject", FIGURES)
def test_each_figure_draws_in_the_place_that_it_is_given(subject, made):
    for name in FIGURES[subject].split():
        figure = Figure()
        left, right = figure.subplots(1, 2)
        assert getattr(hj.plot, name)(made[subject], ax=right) is figure
        drawn = [axes for axes in figure.axes if axes.has_data()]
        assert drawn and all(axes.get_position().x0 > left.get_position().x1 for axes in drawn), name


def test_a_hydrograph_has_the_flows_in_the_unit_asked_for_under_the_rain(made, river, tmp_path):
    figure = hj.plot.hydrograph(made["result"].predict(period=("2003", "2003"), draws=40), unit="l/s")
    flow, rain = figure.axes
    np.testing.assert_allclose(flow.lines[-1].get_ydata(), river.flow[730:] * 250_000 / 86.4)
    assert flow.get_ylabel() == "flow, l/s" and rain.yaxis_inverted()
    figure.savefig(tmp_path / "figure.pdf")
    with pytest.raises(hj.InputError, match=r"fit.results\[label\]"):
        hj.plot.posteriors(made["fit"])
