"""Printing a price."""

import dataclasses
from typing import Any

from repackq.devices.prices import Quote, amount


def add_price(
    quote: Quote | None, other: Quote | None, data: dict[str, Any], rows: dict[str, Any]
) -> None:
    """Adds the price, what it goes on, and that of sorted insertion for the same error."""
    if quote is None:
        return
    data |= {"price": quote.total, "quote": dataclasses.asdict(quote)}
    data["sorted_insertion_price"] = other and other.total
    rows["Price"] = str(quote)
    if other is not None:
        rows["By sorted insertion"] = f"about {amount(other.total, other.unit)} for the same error"
