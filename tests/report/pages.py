"""Reports on small tables, and what they show without a browser."""

import html.parser
import re
from pathlib import Path
from typing import NamedTuple

import polars as pl

from ssjax._log import Log
from ssjax.catalog import SolveOptions, answers, catalog_settings, read_parts
from ssjax.cli import main
from ssjax.report import Summary

COSTS = {"holding_cost": 1.0, "stockout_cost": 9.0, "fixed_cost": 20.0}


class Made(NamedTuple):
    page: Path
    result: pl.DataFrame


def made(folder, frame, *flags, command="solve"):
    """By the command."""
    source, output, page = (folder / name for name in ("in.csv", "out.parquet", "page.html"))
    frame.with_columns(**COSTS).write_csv(source)
    main([str(x) for x in (command, source, *flags, "-o", output, "--report", page)])
    return Made(page, pl.read_parquet(output))


def solved(frame, **options):
    """The one answer for a table, for a test to change or to merge."""
    settings, log = catalog_settings(SolveOptions(**options)), Log()
    parts = read_parts(frame.with_columns(**COSTS), settings, log)
    (answer,) = answers(parts, settings.goals, log)
    return answer


def summed(*parts):
    summary = Summary(with_report=True)
    for answer in parts:
        summary.add(answer)
    return summary


def written(summary, folder):
    summary.report.write(page := folder / "page.html", "Costs", summary.totals, Log())
    return page


def as_number(text):
    return float(re.sub("[,%]|about ", "", text).replace("−", "-"))


class Markup(html.parser.HTMLParser):
    """A page as a reader without scripts gets it."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = [], [], ""
        self.source = path.read_text(encoding="utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        if self.cdata_elem is None:
            self.text += data

    def curve(self):
        """The fill rates and stocks in the curve's own table, by their label."""
        points = {}
        row = r"<tr><td>(Curve|Today|ssjax)</td><td>(.*?)</td><td>(.*?)</td></tr>"
        for label, rate, stock in re.findall(row, self.source):
            points.setdefault(label, []).append((as_number(rate) / 100, as_number(stock)))
        return points
