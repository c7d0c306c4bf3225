"""What the headers and cells of a log call its lines. These raise doubts only."""

from ssjax.catalog.reading.vocabulary._plain import is_just, says

_CANCELLED = r"cancell?ed|void|voided|storniert|storno|annulee?|anulado|cancelado"
_INFLOW = (
    r"(?<!sales )receipts?|received|inbound|restock\w*|put ?away|grn|wareneingang|zugang|eingang|"
    r"entrada|entree|carico"
)
_NOT_YET = r"forecast|budget|plan|planned|target|estimate|quote|quotation"
# SAP's movement types for goods issued to a cost centre, project, order or customer.
_ISSUE_CODES = r"2[024-68-9]1|601"


def is_kind_of_movement(header: str) -> bool:
    """Whether a column tells a ledger's issues from its receipts and transfers."""
    kinds = r"(movement|mvmt|mvt|move|transaction|trans|txn|tran|entry) (type|code|kind)"
    return says(
        rf"{kinds}|mvt|bwart|(bewegungs|buchungs)art|direction|in per out|debit per credit", header
    ) or is_just(r"movement|sens|i per o|dr? per cr?|s per h", header)


def is_status(header: str) -> bool:
    named = says(
        r"\w*status|state|type|kind|event|action|activity|scenario|reason|typ|art|estado|statut|"
        r"tipo",
        header,
    )
    return named and not says(r"payment type|ship\w*|customer|product|item|store|card", header)


def is_cancelled(value: str) -> bool:
    return is_just(rf"(wc |order )?({_CANCELLED})", value)


def marks_undone_lines(header: str) -> bool:
    """Whether anything but "no" in this column says that a line never became a sale."""
    undone = rf"{_CANCELLED}|returned|refunded|deleted|deletion|rejected|reason for rejection"
    return is_just(rf"(is |order )?({undone})( at| on| date| flag| indicator)?", header)


def is_undone(value: str) -> bool:
    """Whether a cell of a status or type column says that its line is no sale, or not yet."""
    return is_cancelled(value) or says(
        r"cancel\w*|void\w*|(?<!partially )refund\w*|return\w*|rejected|failed|draft|"
        rf"deleted|credit (note|memo)|retoure|gutschrift|devolucion|{_NOT_YET}",
        value,
    )


def is_supply(value: str) -> bool:
    """Whether a cell of a type column says that its line moves stock without using it."""
    return says(
        rf"{_INFLOW}|purchase|(?<!bank )transfer\w*|adjust\w*|opening|(stock|cycle) ?(count|take)|"
        r"^in$|^gr$",
        value,
    )


def is_no_demand_anywhere(value: str) -> bool:
    """Whether a cell says that its line is no demand, whatever its column is called."""
    everywhere = r"(all|total)( (stores|shops|locations|sites|branches|warehouses|channels))?"
    return is_cancelled(value) or is_just(
        rf"(goods |stock )?({_INFLOW})|forecast|budget|on hand|{everywhere}", value
    )


def is_a_sale(value: str) -> bool:
    return is_just(f"out|{_ISSUE_CODES}", value) or says(
        r"sales?|sold|issue[sd]?|consum\w*|shipment|usage|invoice|abgang|sortie|salida|scarico",
        value,
    )


def stage_of_a_sale(value: str) -> str | None:
    """Which of the documents of one sale a cell names. Each repeats the sale's quantities."""
    stages = {
        "order": r"(sales|customer) order|order",
        "shipment": r"(item |sales )?(fulfil+ment|shipment|delivery|dispatch)( note)?",
        "invoice": r"(sales |customer )?invoice",
    }
    return next((stage for stage, pattern in stages.items() if is_just(pattern, value)), None)


def is_an_inflow(header: str) -> bool:
    return says(rf"{_INFLOW}|in$", header)


def is_an_outflow(header: str) -> bool:
    return says(r"out|issued?|issues|abgang|sortie|salida", header)


def is_a_kind_of_buyer(header: str) -> bool:
    return says(r"customer|cust|client|account|channel|segment|promo\w*|country|region", header)


def is_unit_of_measure(header: str) -> bool:
    return is_just(r"uom|u per m|um|unit|unit of measure|sales unit|einheit", header)


def is_named_a_date(header: str) -> bool:
    return says(r"\w*(date|datum)", header)


def _is_a_promise(header: str) -> bool:
    return says(
        r"promised?|expected|due|requested|required|planned|scheduled|confirmed|eta", header
    )


def is_date_of_receipt(header: str) -> bool:
    arrival = r"receipt|receiv\w+|deliver\w+|arriv\w+|grn?|\w*eingang\w*|liefer\w*|reception"
    return says(arrival, header) and not _is_a_promise(header)


def is_date_of_order(header: str) -> bool:
    placed = says(r"order(ed)?|po|placed|created|purchase|bestell\w*|commande|pedido", header)
    return placed and not (is_date_of_receipt(header) or _is_a_promise(header))


def is_a_stock_flag(header: str) -> bool:
    return is_just(r"(is |was )?(in ?stock|out of stock|stock ?out|oos|sold out)( flag)?", header)
