"""One page on a run. It keeps sums and a few rows, so its size grows only with unsolved rows."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ssjax._columns import POLICY
from ssjax._log import Log
from ssjax.catalog import Answer
from ssjax.report import _html as html
from ssjax.report._totals import Line, Totals, numbers, own_measures
from ssjax.tables import replacing

_LISTED = 25
_ROWS_IN_A_TABLE = 300
_ROWS_IN_A_FOLD = 10_000
_FILL_RATES = {"below 80%": 0.8, "80 to 90%": 0.9, "90 to 95%": 0.95, "95 to 98%": 0.98}
_FILL_RATES |= {"98 to 99%": 0.99, "99% and up": np.inf}
_SHARES = {"top 1%": 0.01, "top 5%": 0.05, "top 20%": 0.2, "top 50%": 0.5}


def _amount(value: float | None) -> str:
    if value is None or np.isnan(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:,.2f}"


def _share(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.1%}"


class Report:
    def __init__(self) -> None:
        self._rows = 0
        self._parts, self._fill_rates = Counter[str](), np.zeros(len(_FILL_RATES), int)
        self._costs: list[np.ndarray] = []
        self._unsolved: list[tuple[str, str, str]] = []
        self._leaders: list[tuple[float, list[str]]] = []
        self._rival = ""

    def add(self, answer: Answer) -> None:
        added, (demand, cost, fill_rate, _) = answer.added, own_measures(answer)
        self._rows += added.height
        active = np.isfinite(cost) & (demand > 0)
        self._costs.append(cost[active])
        bands = np.searchsorted(list(_FILL_RATES.values()), fill_rate[active] + 1e-9)
        self._fill_rates += np.bincount(bands, minlength=len(_FILL_RATES))
        for part in ("ordering", "holding", "stockouts"):
            if (name := f"cost_of_{part}") in added.columns:
                self._parts.update({part: added[name].sum()})
        for row in added["note"].is_not_null().arg_true():
            self._unsolved.append(
                (answer.name(row, None), added["status"][row], added["note"][row])
            )

        self._rival = next((p for p in ("current", "rule") if f"{p}_cost" in added.columns), "")
        theirs = [numbers(answer, f"{self._rival}_{name}") for name in ("cost", "fill_rate")]
        saving = numbers(answer, "saving") if self._rival == "current" else theirs[0] - cost
        key = np.nan_to_num(saving if self._rival else cost, nan=-np.inf)
        for row in np.argsort(-key, kind="stable")[:_LISTED].tolist():
            if key[row] > 0:
                cells = [answer.name(row, None), *(f"{added[name][row]:,}" for name in POLICY)]
                cells += [_amount(cost[row]), _share(fill_rate[row])]
                if self._rival:
                    cells += [_amount(theirs[0][row]), _share(theirs[1][row]), _amount(key[row])]
                self._leaders.append((key[row], cells))

    def merge(self, other: "Report") -> None:
        self._rows += other._rows
        self._parts.update(other._parts)
        self._fill_rates += other._fill_rates
        self._costs += other._costs
        self._unsolved += other._unsolved
        self._leaders += other._leaders
        self._rival = self._rival or other._rival

    def _summary(self, totals: Totals) -> Iterator[str]:
        own = totals.own
        figures = {"rows solved": f"{self._rows - len(self._unsolved):,} of {self._rows:,}"}
        figures |= {"cost a period": _amount(own.cost), "fill rate": _share(own.fill_rate)}
        yield html.tag("h2", "Totals")
        yield html.cards(
            figures | ({"stock value": _amount(own.stock_value)} if own.stock_value else {})
        )
        for verdict in totals.verdicts():
            yield html.tag("p", verdict)

    def _charts(self, totals: Totals) -> Iterator[str]:
        yield html.tag("h2", "Charts") + '<div class="charts">'
        pairs = totals.comparisons()
        # Rivals share a chart only if they were run on the same items.
        alike = len({ours.items for ours, _ in pairs}) == 1
        sets: list[list[Line]] = (
            [[pairs[0][0], *(p[1] for p in pairs)]] if alike else [list(p) for p in pairs]
        )
        for lines in sets:
            scope = "" if alike else f", on {lines[0].items:,} items"
            yield html.bars(f"Cost a period{scope}", {x.policy: x.cost for x in lines}, _amount)
            yield html.bars(f"Fill rate{scope}", {x.policy: x.fill_rate for x in lines}, _share)
            if all(line.stock_value for line in lines):
                values = {line.policy: line.stock_value or 0.0 for line in lines}
                yield html.bars(f"Stock value{scope}", values, _amount)
        if self._parts:
            yield html.bars("Where the cost goes", dict(self._parts), _amount)
        counts = dict(zip(_FILL_RATES, self._fill_rates.tolist(), strict=True))
        yield html.bars("Items with demand, by fill rate", counts, "{:,}".format)
        costs = np.sort(np.concatenate(self._costs))[::-1]
        if costs.size >= 100 and costs.sum() > 0:
            shares = {
                k: costs[: int(v * costs.size)].sum() / costs.sum() for k, v in _SHARES.items()
            }
            yield html.bars("Share of the cost in the dearest items", shares, _share)
        yield "</div>"

    def _largest(self) -> Iterator[str]:
        headers = ["item", "reorder point", "order up to", "cost", "fill rate"]
        if self._rival:
            headers += [f"{self._rival} cost", f"{self._rival} fill rate", "saving"]
        yield html.tag("h2", "Largest savings" if self._rival else "Largest costs")
        leaders = sorted(self._leaders, key=lambda leader: -leader[0])[:_LISTED]
        rows = [cells for _, cells in leaders]
        yield html.table(headers, rows) if rows else html.tag("p", "There are none.")
        if not self._rival:
            yield html.tag("p", "To see savings, add columns named current_min and current_max.")

    def _failures(self) -> Iterator[str]:
        rows = self._unsolved
        yield html.tag("h2", "Unsolved rows")
        if not rows:
            yield html.tag("p", "Every row was solved.")
            return
        yield html.table(["item", "status", "cause"], rows[:_ROWS_IN_A_TABLE], "words")
        for start in range(_ROWS_IN_A_TABLE, len(rows), _ROWS_IN_A_FOLD):
            part = rows[start : start + _ROWS_IN_A_FOLD]
            summary = f"Unsolved rows {start + 1:,} to {start + len(part):,}"
            yield html.folded(summary, map(": ".join, part))

    def _body(self, totals: Totals, log: Log) -> Iterator[str]:
        yield from self._summary(totals)
        yield from self._charts(totals)
        yield from self._largest()
        yield html.tag("h2", "Assumptions") + "<ul>"
        for text, is_warning in log.lines.items():
            yield html.tag("li", text, "warning" if is_warning else "")
        yield "</ul>"
        yield from self._failures()

    def write(self, path: Path, title: str, totals: Totals, log: Log) -> None:
        with replacing(path) as file:
            for piece in html.page(title, self._body(totals, log)):
                file.write(piece.encode(errors="replace"))
