"""The size of the `--report` page, what it adds to a run, and how quickly it answers."""

import argparse
import contextlib
import io
import statistics
import sys
import tempfile
from pathlib import Path

import ssjax.cli

from timing import figure, seconds

sys.path.append(str(Path(__file__).parents[1] / "tests" / "report"))
from browsing import Browser
from synthetic import catalog

# From the event to the frame after the one that shows its result.
TIMED = """
const frame = () => new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
const type = (text) => {
  byId("search").value = text;
  byId("search").dispatchEvent(new Event("input"));
};
return (async () => {
  const start = performance.now();
  %s;
  await frame();
  return performance.now() - start;
})();
"""
ACTIONS = {
    "first search": "type('s')",
    "later search": "type('sku-1')",
    "sort by code": "type(''); document.querySelector('#table thead button').click()",
    "sort by a number": "document.querySelectorAll('#table thead button')[2].click()",
    "choose an item": "document.querySelector('#table tbody button').click();"
    "while (!byId('detail').open) await frame()",
}


def in_browser(page, rounds=5):
    times = {name: [] for name in ("open", *ACTIONS)}
    with Browser() as browser:
        for _ in range(rounds):
            times["open"].append(browser.open(page).run("return performance.now()"))
            for name, action in ACTIONS.items():
                times[name].append(browser.run(TIMED % action))
    for name, each in times.items():
        figure(name, statistics.median(each), "ms")


def measure(folder, items, typical_demand):
    frame, flags = catalog(items, typical_demand=typical_demand)
    frame.write_parquet(source := folder / "catalog.parquet")
    page = folder / "report.html"

    def run(*more):
        arguments = ["solve", str(source), *flags, "-o", str(folder / "out.parquet"), *more]
        with contextlib.redirect_stderr(io.StringIO()):
            return seconds(lambda: ssjax.cli.main(arguments))

    print(f"{items:,} items with 104 weeks each, and a median demand of {typical_demand:g}")
    figure("first run, without a report", run(), "s")
    figure("then with one, which compiles the curve's programs", run("--report", str(page)), "s")
    figure("without a report, all compiled", run(), "s")
    figure("with a report, all compiled", run("--report", str(page)), "s")
    figure("the page", page.stat().st_size / 1e6, "MB", at_most=15)
    print("  It says that it is shortened:", "To keep the page small" in page.read_text("utf-8"))
    in_browser(page)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=50_000)
    parser.add_argument("--demand", type=float, default=8.0, help="the median, in units a week")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), arguments.items, arguments.demand)


if __name__ == "__main__":
    main()
