"""From policies and today's stock to today's orders. JAX is imported only to solve for policies."""

from ssjax.catalog.ordering._listing import by_supplier, order_list
from ssjax.catalog.ordering._task import order_answers

__all__ = ["by_supplier", "order_answers", "order_list"]
