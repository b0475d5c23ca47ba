"""The same data in other units of power and of price.

A field's name says what it measures, so that a new field needs no code here. Where it does not, its metadata does.
"""

from dataclasses import Field, fields, is_dataclass, replace
from typing import Any

from ..network.network import Network

#: The exponents of the two factors.
POWER, PRICE = {"power": 1}, {"price": 1}
MONEY, PRICE_PER_POWER = POWER | PRICE, {"power": -1} | PRICE
_BY_LAST_WORD = {"mw": POWER, "mws": POWER, "mwh": POWER, "price": PRICE, "penalty": PRICE, "cost": MONEY}


def scaled[Data](data: Data, power: float, price: float = 1.0, **given: Any) -> Data:
    """A dataclass, and all within it, with every power times ``power`` and every price times ``price``.

    The fields that are ``given`` get those values instead.
    """

    def rescaled(value: Any, factor: float) -> Any:
        if isinstance(value, Network):
            return value.scaled(power)
        if is_dataclass(value):
            return scaled(value, power, price)
        if isinstance(value, tuple):
            return tuple(rescaled(each, factor) for each in value)
        if isinstance(value, dict):
            return {key: rescaled(each, factor) for key, each in value.items()}
        return value if value is None or factor == 1 else value * factor

    def factor_of(field: Field) -> float:
        exponents = field.metadata or _BY_LAST_WORD.get(field.name.rpartition("_")[2], {})
        return power ** exponents.get("power", 0) * price ** exponents.get("price", 0)

    assert is_dataclass(data) and not isinstance(data, type)
    others = [each for each in fields(data) if each.name not in given]
    return replace(data, **{each.name: rescaled(getattr(data, each.name), factor_of(each)) for each in others}, **given)
