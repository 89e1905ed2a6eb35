"""Numbers with as many digits as their uncertainty supports."""

import math


def plain(value: float | None, digits: int = 4) -> str:
    if value is None or not math.isfinite(value):
        return ""
    if value and 10**digits <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}".replace("e+0", "e").replace("e-0", "e-").replace("e+", "e")


def fixed(value: float | None, decimals: int = 2) -> str:
    return "" if value is None or not math.isfinite(value) else f"{value:z.{decimals}f}"


def to_fit(value: float | None, sd: float | None, scale: float | None = None) -> str:
    """Rounded to the place of the second digit of `sd`. Numbers with one `scale` share their exponent."""
    if value is None or not math.isfinite(value):
        return ""
    size = max(abs(value if scale is None else scale), sd or 0)
    if not sd or not math.isfinite(sd) or sd < 1e-12 * size:
        return plain(value, 7)
    place = math.floor(math.log10(float(f"{sd:.2g}"))) - 1
    exponent = math.floor(math.log10(size))
    if exponent >= 9 or exponent < -4:
        return f"{value / 10.0**exponent:z.{max(0, exponent - place)}f}e{exponent}"
    return (
        f"{round(value, -place):z,.{max(0, -place)}f}"
        if size >= 1e4
        else f"{round(value, -place):z.{max(0, -place)}f}"
    )


def two_digits_or_more(value: float | None, sd: float | None) -> str:
    """For a range, whose width says nothing of how well a small number in it is known."""
    return to_fit(value, min(sd, abs(value)) if sd and value and abs(value) > 1e-7 * sd else sd)


def with_sd(value: float | None, sd: float | None) -> tuple[str, str]:
    """Two cells of a table."""
    if value is None or sd is None:
        return to_fit(value, None), ""
    return to_fit(value, sd), f"± {to_fit(sd, sd, value)}" if sd else "exact"


def with_range(value: float, low: float | None, high: float | None) -> tuple[str, str]:
    """Such as '16' and '(0 to 121)', with few digits. None is a side with no limit."""
    scale = (abs(value) / 10 or 1.0) if low is None or high is None else (high - low) / 2
    middle, first, last = (two_digits_or_more(number, scale) for number in (value, low, high))
    return middle, "" if first == middle == last else f"({first or '-inf'} to {last or 'inf'})"


def interval(limits: tuple[float | None, float | None] | None, sd: float | None = None) -> str:
    if limits is None:
        return ""
    (low, high), shown = limits, to_fit if sd else two_digits_or_more
    if low is not None and high is not None and sd is None:
        sd = min((high - low) / 10, max(abs(low), abs(high)) / 100) or None
    if low == high and low is not None:
        return plain(low, 6)
    return f"{shown(low, sd) or '-inf'} to {shown(high, sd) or 'inf'}"
