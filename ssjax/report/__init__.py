"""What a run comes to: totals, a summary in words, and a page with charts."""

from ssjax.report._summary import Summary

__all__ = ["Summary"]
