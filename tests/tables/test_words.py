import re

import pytest

from ssjax.tables import is_currency, rate_unit, time_unit, unit_named, without_measures, words

UNITS = {
    "day": "Lead time (Tage)|Délai (jours)|Plazo (días)|Plazo (dias)|Lead time (d)|LT [D]"
    "|lead_time_d|Lieferzeit in Tagen|Délai (en jours)|Срок (дней)|納期（日）"
    "|Ledtid (dagar)|Bedarf/Tag|units/d",
    "week": "Bedarf pro Woche|Lead time [wk]|Demand (w)|Demand (Stück/Woche)|Délai (sem.)|LT (KW)",
    "month": "Lead time (m)|Demande par mois|Demanda por mes|Popyt na miesiąc|Lead time (Monate)",
    "year": "Coût par an|Holding cost (€/y)|Bedarf (Jahr)",
}
ORDINARY = """Asset tag|Tag|Tags|Price per tag|Serial/Tag|Min|Min/Max|Qty (min)|SEM spend|Hari
AN|Is an assembly|Length (m)|units/m|Price per m|Price/m2|Weight (g)|Weight (t)|Volume (l)
Item(s)|Width (W)|Width (w)|Depth (D)|Demand (D)|Order quantity (Q)|Power (kW)|Power (W)|L/W/H
Active (Y/N)|Active Y/N|Qty w/ tax|Setup time (m)|Cycle time (min)|Labour (hr)|Rate per hr
Cost/hour|Balance (AR)|Store (lat)|Store (lon)|Price (UK)|Sales (net)|Cost per man|Pro forma
Par level|Par value|PO/SO|Ship-to/Bill-to|Plant/DC|Material Number|Base Unit of Measure|MRP Type
Planned Deliv. Time|Lot size|GR processing time|Safety Stock|Reorder Point|Standard price
Price unit|Valuation Class|Movement Type|Lineitem quantity|Lineitem sku|Financial Status
Variant Grams|Variant Inventory Qty|Compare At Price|Cost per item|Qty in stock|In transit
On order|On Hand (base)|Vendor Item No.|Unit Cost (LCY)|Trim|Sales (Qty.)|Lead Time Calculation
Lead time|Lead time (std)|Lead time SD|Lead time unit|Lead time max|Preferred Vendor
Average Cost|Units per case|Cases per pallet|afn-fulfillable-quantity|Price (ex VAT)|Size (S)
Size (M)|Colour/Trim|Dia (mm)|Size (dia)|Gun|Let|Mar|Den|Item (MD)|Lead time (jours ouvrés)"""


@pytest.mark.parametrize("unit", UNITS)
def test_units_in_other_languages_and_in_one_letter(unit):
    headers = UNITS[unit].split("|")
    assert {h: (time_unit(h), rate_unit(h)) for h in headers} == dict.fromkeys(
        headers, (unit, unit)
    )


def test_no_ordinary_header_gains_a_unit_or_loses_a_word():
    headers = re.split("[|\n]", ORDINARY)
    assert [header for header in headers if time_unit(header) or rate_unit(header)] == []
    texts = [" ".join(words(header)) for header in headers]
    assert [text for text in texts if without_measures(text) != text] == []


def test_a_total_of_several_periods_is_no_rate():
    assert (time_unit("Bedarf (12 Monate)"), rate_unit("Bedarf (12 Monate)")) == ("month", None)


def test_any_word_may_be_foreign_when_asked():
    assert time_unit("Woche") is None
    asked = [time_unit(h, abroad=True) for h in ("Woche", "KW", "Tag", "Asset tag", "Datum")]
    assert asked == ["week", "week", "day", None, None]


def test_a_word_that_is_meant_as_a_unit():
    named = {"d": "day", "TAG": "day", "Day(s)": "day", "Wochen": "week", "sem.": "week"}
    named |= {"M": "month", "mesi": "month", "savaitės": "week", "y": "year", "años": "year"}
    named |= dict.fromkeys(["", "h", "hr", "hours", "min", "shifts", "pcs", "Werktage", "2 days"])
    assert {word: unit_named(word) for word in named} == named


def test_currencies():
    assert all(map(is_currency, ["EUR", "mxn", "TRY", "€", "R$", "US$", "₹", "Kč", "zł", "Ft"]))
    assert not any(map(is_currency, ["", "all", "pcs", "kg", "ft", "QTY", "$5", "%", "XXX"]))


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("lead time tage", "lead time"),
        ("lead time d", "lead time"),
        ("demand pro woche", "demand"),
        ("demand per d", "demand"),
        ("unit cost in mxn", "unit cost"),
        ("cost all", "cost all"),
    ],
)
def test_measures_are_dropped(text, kept):
    assert without_measures(text).strip() == kept
