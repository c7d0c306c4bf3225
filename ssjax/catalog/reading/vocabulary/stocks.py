"""What people call their figures of stock."""

import re

from ssjax.catalog.reading.vocabulary._plain import plain

STOCK = ("on_hand", "on_order", "backorders")

_COUNTING = r"\b(qty|quantity|quantities|units?|pcs|pieces|ea|each|total|current|menge|of)\b"
_PURCHASES = "pos?|purchase orders?"
_SALES = "sos?|(sales|customer) orders?"
_KINDS = {
    "on_hand": "(stock |inventory |balance )?on ?hand( stock| inventory| balance)?|(in )?stock|"
    "(stock|inventory)( level| balance| count)|(variant )?inventory|soh|qoh|oh|on shelf|"
    "(physical|closing|actual)( stock| inventory| balance)|unrestricted( use)?( stock)?|labst|"
    "frei verwendbar|(lager)?bestand|existencias?|giacenza|voorraad|estoque|en stock|stock actuel",
    "on_order": f"(stock )?on ?order( stock)?|qoo|(on|open|outstanding) ({_PURCHASES})|incoming|"
    "inbound|(stock )?in ?transit|dues? in|on the way|pipeline|bestellbestand|en commande",
    "backorders": "(on |customer )?back ?order(s|ed)?|backlog(ged)?|bo|dues? out|ruckstand",
    # Stock on hand, less what is promised to customers.
    "available": "available( stock| inventory| to sell| for sale)?|stock available|avail|"
    "free( stock| to use)|verfugbar|disponible",
    "promised": f"committed|allocated|reserved|outgoing|unfulfilled|(on|open) ({_SALES})|"
    "reserviert",
    # Open orders, to suppliers or from customers.
    "open": f"(open|outstanding|pending)( orders?)?|ordered|expected|bestellt|{_PURCHASES}",
    "bare": "|balance|count",
}


def kind(header: str) -> str | None:
    """A field of `STOCK`, or else a kind of figure that may be part of one."""
    words = plain(header[:200])
    if not words or "%" in header or re.search("[$€£¥₹]", header):
        return None
    words = " ".join(re.sub(_COUNTING, " ", words).split())
    return next((name for name, pattern in _KINDS.items() if re.fullmatch(pattern, words)), None)
