"""Makes report.png from a synthetic catalog: the top of the page, beside an item on a phone."""

import io
import sys
import tempfile
from pathlib import Path

from PIL import Image, ImageOps

import ssjax.cli

sys.path.append(str(Path(__file__).parents[1] / "tests" / "report"))
from browsing import Browser
from synthetic import catalog

WIDE, NARROW, HIGH, GAP = 1260, 375, 848, 16


def shot(browser: Browser) -> Image.Image:
    picture = Image.open(io.BytesIO(browser.driver.get_screenshot_as_png())).convert("RGB")
    return ImageOps.expand(picture, 1, "#9aa8b9")


def main(folder: Path) -> None:
    frame, flags = catalog(2000, weeks=52, typical_demand=3)
    source, page = folder / "synthetic_spares.csv", folder / "report.html"
    frame.write_csv(source)
    output = ["-o", str(folder / "out.csv"), "--report", str(page)]
    ssjax.cli.main(["solve", str(source), *flags, *output])
    picture = Image.new("RGB", (WIDE + NARROW + GAP + 4, HIGH + 2), "white")
    with Browser() as browser:
        picture.paste(shot(browser.open(page, WIDE, HIGH)))
        browser.open(page, NARROW, HIGH).choose(browser.codes()[0])
        browser.run("document.querySelector('#detail figure').scrollIntoView()")
        picture.paste(shot(browser), (WIDE + GAP + 2, 0))
    small = picture.quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(Path(__file__).with_name("report.png"), optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
