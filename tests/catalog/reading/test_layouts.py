"""One random catalog, written in many layouts. Each gives the clean policies, or says why not."""

import csv
import datetime
import io
from typing import NamedTuple

import numpy as np
import pytest
from babel.dates import format_date

import ssjax

FLAGS = ["--period", "month", "--fit", "moments", "--holding-rate", "25%"]
FLAGS += ["--critical-ratio", 0.9, "--fixed-cost", 5]
MONTHS = [datetime.date(2024 + n // 12, n % 12 + 1, 1) for n in range(3, 17)]
LANGUAGES = ["en", "de", "fr", "es", "it", "nl", "pt", "sv", "pl", "tr", "ru"]
DECOYS = {
    "Description": lambda rng: rng.choice(["Bolt", "Return spring", "Total filter"]),
    "On order": lambda rng: rng.integers(0, 50),
    "Weight (kg)": lambda rng: rng.integers(1, 900) / 8,
    "Shelf life (days)": lambda rng: rng.choice([90, 365]),
    "Selling price": lambda rng: rng.integers(100, 300),
    "Supplier no": lambda rng: rng.integers(1000, 1003),
}


class Row(NamedTuple):
    item: str
    store: str
    price: int
    lead_days: int
    sales: list


def catalog(rng, stores):
    rows = []
    for number in range(rng.integers(3, 7)):
        price, lead, rate = rng.integers(20, 90), rng.choice([0, 10, 30, 45]), rng.uniform(0.5, 12)
        for store in stores:
            sales = rng.poisson(rate, len(MONTHS)) + (np.arange(len(MONTHS)) % 13 == 0)
            rows.append(Row(f"{number + 7:03}", store, price, lead, sales.tolist()))
    return rows


def clean_policies(rows):
    demand = ssjax.fit_demand([row.sales for row in rows], method="moments")
    holding = np.array([row.price for row in rows]) * 0.25 / 12
    lead = np.round(np.array([row.lead_days for row in rows]) * 12 / 365, 10)
    best = ssjax.solve(ssjax.Problem(demand, holding, 9 * holding, 5, lead_time=lead))
    levels = zip(best.reorder_point.tolist(), best.order_up_to_level.tolist(), strict=True)
    return {(row.item, row.store): policy for row, policy in zip(rows, levels, strict=True)}


def text(rng, records):
    buffer, names = io.StringIO(), list(records[0])
    writer = csv.DictWriter(buffer, names, delimiter=str(rng.choice([",", ";", "\t"])))
    writer.writeheader()
    writer.writerows(records)
    return buffer.getvalue().encode(str(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))


def described(rng, rows, lead_header):
    """Each row's keys, price, lead time and some columns that mean nothing."""
    decoys = rng.choice(list(DECOYS), rng.integers(0, 4), replace=False)
    return [
        {"SKU": row.item, **({"Store": row.store} if row.store else {}), "Unit cost": row.price}
        | {lead_header: row.lead_days}
        | {str(name): DECOYS[name](rng) for name in decoys}
        for row in rows
    ]


def wide(rng, rows, records, language):
    labels = [format_date(month, "LLLL y", locale=language) for month in MONTHS]
    order = list(range(len(labels)))[:: rng.choice([1, -1])]

    def cells(sales):
        return {labels[index]: sales[index] for index in order}

    table = [record | cells(row.sales) for record, row in zip(records, rows, strict=True)]
    if rng.random() < 0.6:
        totals = np.sum([row.sales for row in rows], axis=0).tolist()
        table.append({"SKU": str(rng.choice(["Total", "Gesamt", "Итого", ""]))} | cells(totals))
    return table, ["--history", f"{labels[order[0]]}:{labels[order[-1]]}"]


def lines(rng, rows, records, language, is_ledger):
    form, table = str(rng.choice(["y-MM-dd", "d MMMM y", "d MMM y"])), []

    def add(record, date, quantity, kind):
        line = {"id": len(table) + 1, "Date": format_date(date, form, locale=language)} | record
        signed = {"Movement type": kind, "Quantity": -quantity}
        table.append(
            line | (signed if is_ledger else {"Qty": quantity, "Sales": quantity * 104.95})
        )

    for record, row in zip(records, rows, strict=True):
        for month, total in zip(MONTHS, row.sales, strict=True):
            for part in filter(None, [total // 2, total - total // 2]):
                add(record, month.replace(day=rng.integers(1, 29)), part, 261)
            if is_ledger and rng.random() < 0.3:
                add(record, month.replace(day=9), -40, 101)
    add(records[0], MONTHS[2].replace(day=27), 900, 261)
    add(records[0], MONTHS[3].replace(day=2), -900, 262)
    return [table[index] for index in rng.permutation(len(table))]


def written(rng, rows, layout, lead_header, write):
    """The arguments for one layout, and the flags that the manual gives for a ledger."""
    records, language = described(rng, rows, lead_header), str(rng.choice(LANGUAGES))
    if layout == "wide":
        table, flags = wide(rng, rows, records, language)
        return [write(text(rng, table)), *flags], []
    ends = ["--history-from", MONTHS[0], "--history-to", f"{MONTHS[-1]:%Y-%m}"]
    settling = ["--negative-is-demand", "--where", "Movement type=261,262"] * ("ledger" in layout)
    if "alone" in layout:
        log = lines(rng, rows, records, language, "ledger" in layout)
        return [write(text(rng, log)), *ends], settling
    keys = [{name: r[name] for name in ("SKU", "Store") if name in r} for r in records]
    log = write(text(rng, lines(rng, rows, keys, language, "ledger" in layout)), "log.csv")
    return [write(text(rng, records)), "--history", log, *ends], settling


def policies(run):
    levels = [(int(low), int(top)) for low, top, _ in run.policies]
    return {(r["SKU"], r.get("Store", "")): both for r, both in zip(run.rows, levels, strict=True)}


@pytest.mark.parametrize("seed", range(12))
def test_every_layout_gives_the_clean_policies_or_stops_with_a_cause(seed, cli, write):
    rng = np.random.default_rng(seed)
    rows = catalog(rng, ["North", "South"] if seed % 2 else [""])
    expected = clean_policies(rows)
    for layout in ("wide", "log", "log alone", "ledger", "ledger alone"):
        arguments, settling = written(rng, rows, layout, "Lead time (days)", write)
        run = cli("solve", *arguments, *settling, *FLAGS)
        assert (run.status, len(run.rows)) == (0, len(rows)), (layout, run.err)
        assert policies(run) == expected, layout

        header = str(
            rng.choice(["Del. time", "Lieferzeit (Tage)", "Lead time", "LT (d)", "Lead days"])
        )
        run = cli("solve", *written(rng, rows, layout, header, write)[0], *FLAGS)
        if run.status == 2:
            assert header in run.err or (settling and "--negative-is-demand" in run.err)
        else:
            assert policies(run) == expected, (layout, header)
