"""Brings the manual up to date with the code: its generated pages, the output that it shows, and its pictures.

python docs/tools/update.py            everything
python docs/tools/update.py PAGE ...   the output and the pictures of these pages only
"""

import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path

import examples
import reference
from matplotlib import pyplot

import eqmodel as eq

DOCS = Path(__file__).parents[1].resolve()
IMAGES = DOCS / "images"


def save_plot(folder: str, image: str, *names: str) -> None:
    result = eq.load_result(folder)
    del result.charts[2:]
    figure = result.plot(*names)
    figure.savefig(IMAGES / image, dpi=90)
    pyplot.close(figure)


def save_flowsheet(folder: str, image: str) -> None:
    """The diagram of a report as a file of its own."""
    report = Path(folder, "report.html").read_text("utf-8")
    style = re.search(r"(?ms)^\.flowsheet .*?(?=^@media)", report)[0]
    box, drawing = re.search(r'(?s)<svg class="flowsheet".*?viewBox="(.*?)".*?>(.*?)</svg>', report).groups()
    (IMAGES / image).write_text(
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{box}" font-family="sans-serif" font-size="11">\n'
        f'<style>\n{style}</style>\n<rect width="100%" height="100%" fill="#fff"/>{drawing}</svg>\n',
        "utf-8",
    )


def draw_tutorial() -> None:
    save_flowsheet("steady", "tutorial-flowsheet.svg")
    save_plot("day", "tutorial-day.png", "influent.Q", "effluent.NH4", "effluent.NOx")
    save_plot("fit", "tutorial-fit.png")
    save_plot("saving", "tutorial-schedule.png", "aerobic.S_O", "effluent.NH4")


PICTURES = {
    "README.md": lambda: save_flowsheet("results", "bsm1-flowsheet.svg"),
    "tutorial.md": draw_tutorial,
    "tutorial-records.md": lambda: save_plot("permit", "tutorial-permit.png"),
    "simulate.md": lambda: save_plot("storm", "storm.png", "influent.Q", "effluent.NH4", "effluent.NOx"),
    "trust.md": lambda: save_plot("branches", "branches.png"),
    "optimize.md": lambda: save_plot("front", "front.png"),
}


def update(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(DOCS.parent / "cases" / "data", "cases/data")
        examples.run_page(page, update=True)
        if page.name in PICTURES:
            PICTURES[page.name]()


if __name__ == "__main__":
    pages = [Path(name).resolve() for name in sys.argv[1:]]
    if not pages:
        reference.write()
        pages = [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]
    for each in pages:
        update(each)
