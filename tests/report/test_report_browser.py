"""The HTML report as headless Chromium shows it."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import eqmodel
from eqmodel.record import Chart, Curve

FORMATS = Path(__file__).parents[1] / "data" / "formats"
MARKUP = """</pre></title><b id="injected">$x$ & "q"</b><script>document.title = "ran"</script>"""
# The report runs no script, so a page round it takes the measurements.
PROBE = """<!doctype html><iframe src="report.html" width="%d" height="900"></iframe><output></output><script>
onload = () => {
  const page = frames[0].document, all = selector => [...page.querySelectorAll(selector)];
  all("details").forEach(each => each.open = true);
  const box = each => { const r = each.getBoundingClientRect(); return [r.left, r.top, r.right, r.bottom]; };
  document.querySelector("output").textContent = JSON.stringify({
    title: page.title,
    text: page.body.innerText,
    sections: all("section").map(each => each.id),
    pictures: all("img").map(each => [each.alt, each.naturalWidth]),
    links: all("[src], [href]").map(each => each.getAttribute("src") || each.getAttribute("href")),
    requests: frames[0].performance.getEntriesByType("resource").length,
    active: all("script, #injected").length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    units: all(".unit").map(each => [each.querySelector("title").textContent, box(each)]),
    pipes: all(".pipe").length,
  });
};</script>"""


@pytest.fixture(scope="module")
def browse(need, tmp_path_factory):
    names = (os.environ.get("EQMODEL_CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    need(program, "Chromium is not installed; put it on PATH, or name it in EQMODEL_CHROMIUM")

    def seen(result, width=1200):
        out, alone = tmp_path_factory.mktemp("out"), tmp_path_factory.mktemp("alone")
        result.save(out)
        shutil.copy(out / "report.html", alone)
        (alone / "probe.html").write_text(PROBE % width)
        quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
        flags = ["--headless", "--no-first-run", "--allow-file-access-from-files", *(f"--disable-{q}" for q in quiet)]
        flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
        command = [
            program,
            *flags,
            f"--user-data-dir={alone / 'profile'}",
            "--dump-dom",
            (alone / "probe.html").as_uri(),
        ]
        dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
        return json.loads(html.unescape(re.search(r"<output>(.*?)</output>", dom, re.DOTALL)[1]))

    return seen


def test_report_is_complete_and_self_contained(browse):
    result = eqmodel.run(FORMATS / "study-v1.toml")
    page = browse(result)
    assert page["sections"] == [
        "summary", "flowsheet", "results", "time", "profiles", "balances", "notes", "inputs", "repeat",
    ]  # fmt: skip
    assert {"Nitrogen in the effluent", "Nitrogen along the tanks"} <= {alt for alt, _ in page["pictures"]}
    assert all(width > 300 for _, width in page["pictures"])
    assert all(link.startswith("data:") for link in page["links"])
    assert (page["requests"], page["overflow"], page["pipes"]) == (0, 0, 9)
    boxes = dict(page["units"])
    assert boxes.keys() == result.inputs["plant"]["units"].keys()
    assert boxes["influent"][2] < boxes["anoxic"][0] < boxes["anoxic"][2] < boxes["aerobic"][0]
    wanted = (f"{result['effluent.TN']:.4g}", "peak(effluent.NH4) <= 10", *result.warnings, eqmodel.__version__)
    for words in (*wanted, "casadi", "SHA-256", 'study = "simulate"', "mu_A"):
        assert words in page["text"]


def test_users_text_stays_text_on_a_narrow_screen(browse):
    contents = eqmodel.load("step-feed").to_dict() | {"name": MARKUP, "description": MARKUP}
    contents["outputs"] = {"twice": {"expression": "2 * r", "unit": MARKUP, "description": MARKUP}}
    result = eqmodel.steady(eqmodel.Plant(**contents))
    result.warnings, result.remarks, result.tables = [MARKUP], [MARKUP], {MARKUP: {MARKUP: [MARKUP]}}
    result.charts = [Chart(MARKUP, MARKUP, MARKUP, [Curve(MARKUP, [MARKUP], [1.0], "bars")])]
    page = browse(result, width=400)
    assert page["title"] == f"{MARKUP}: steady state"
    assert page["text"].count(MARKUP) >= 9
    assert (page["active"], page["overflow"]) == (0, 0)
    assert page["pictures"][0][0] == MARKUP
    assert page["pictures"][0][1] > 300
    assert len(page["units"]) == 5
