"""Formats modes, numbers and dates for a reader who is no expert."""

from datetime import date

from jinja2 import Environment, PackageLoader, StrictUndefined

MODE_NAMES = {
    "bs1": "Buying only",
    "bs2": "Grid rewards",
    "bs3": "Neighbour trades",
    "tem": "Rewards and trades",
}
MODE_MEANINGS = {
    "bs1": "Each home buys from the grid, and is paid for nothing.",
    "bs2": "The grid pays each home for spare solar power, and for using less when asked.",
    "bs3": "Homes buy from and sell to each other. The grid pays for nothing.",
    "tem": "Homes trade with each other, and the grid pays its rewards too.",
}


def number(value: float, decimals: int = 0, signed: bool = False) -> str:
    """A number with a true minus sign, and no sign on what rounds to zero."""
    rounded = round(value, decimals) + 0.0
    return f"{rounded:{'+' if signed and rounded else ''},.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def amount(value: float) -> str:
    """An energy or a power, to about three digits."""
    return number(value, 0 if abs(value) >= 100 or abs(value) < 0.005 else 1 if abs(value) >= 1 else 2)


def per_kwh(price: float) -> str:
    return number(price, 3 if abs(price) < 10 else 1)


def count(how_many: int, noun: str) -> str:
    return f"{how_many:,} {noun}{'' if how_many == 1 else 's'}"


def period(first: date, last: date) -> str:
    end = f"{last.day} {last:%B} {last.year}"
    if first == last:
        return end
    if first.year != last.year:
        return f"{first.day} {first:%B} {first.year} to {end}"
    return f"{first.day} to {end}" if first.month == last.month else f"{first.day} {first:%B} to {end}"


def heading(scenario: str, details: str, *, synthetic: bool, currency: str) -> str:
    label = " (synthetic data)" if synthetic else ""
    return f"{scenario}{label}: {details}" + (f", money in {currency}" if currency else "")


def template_environment() -> Environment:
    """This package's templates, with every value escaped."""
    return Environment(
        loader=PackageLoader("wattmesh.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
