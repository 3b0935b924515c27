"""Printing a price."""

import dataclasses
from collections.abc import Callable
from typing import Any

from repackq.devices.prices import Quote, amount

_MOST_COMPARED_TERMS = 3000
"""Above this, planning by sorted insertion as well would take minutes."""


def add_price(
    quote: Quote | None,
    sorted_insertion: Callable[[], Quote | None],
    terms: int,
    data: dict[str, Any],
    rows: dict[str, Any],
) -> None:
    """Adds the price, what it goes on, and that of sorted insertion for the same error."""
    if quote is None:
        return
    other = sorted_insertion() if terms <= _MOST_COMPARED_TERMS else None
    data |= {"price": quote.total, "quote": dataclasses.asdict(quote)}
    data["sorted_insertion_price"] = other and other.total
    rows["Price"] = str(quote)
    if other is not None:
        rows["By sorted insertion"] = (
            f"at least {amount(other.total, other.unit)} for the same error"
        )
