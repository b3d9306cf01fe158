"""A value and its error bar, with the digits that mean something."""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, Decimal, localcontext

#: A bar that starts below this gets a second digit: one would widen it by too much.
_TWO_DIGITS_BELOW = 4
#: No more digits of a value than these are shown; the rest may be rounding.
_MOST_DIGITS = 12
#: Outside these powers of ten, value and bar share an exponent.
_SMALLEST, _LARGEST = -4, 6


def with_error(value: float, error: float) -> str:
    """Such as ``"194.52 ± 0.06"`` or ``"(1.234 ± 0.005)e-07"``.

    The printed interval holds all of ``value ± error``: the bar is widened by the rounding of the
    value, and rounded up. An infinite or unknown (NaN) bar is shown as ``± ?``.

    Args:
        value: the figure.
        error: its bar.

    Returns:
        The text.

    Examples:
        >>> ea.with_error(194.5213, 0.055)
        '194.52 ± 0.06'
    """
    value, error = float(value), abs(float(error))
    if not (math.isfinite(value) and math.isfinite(error)):
        return f"{value:.4g} ± ?"
    if not error:
        return f"{value + 0:.{_MOST_DIGITS}g} ± 0"
    with localcontext() as context:
        context.prec = 60
        exact, bar = Decimal(repr(value)), Decimal(repr(error))
        places = [exact.adjusted() - _MOST_DIGITS + 1] if value else []
        places.append(bar.adjusted() - (bar.as_tuple().digits[0] < _TWO_DIGITS_BELOW))
        unit = Decimal(1).scaleb(max(places))
        shown = exact.quantize(unit) or Decimal(0).quantize(unit)
        bar = (bar + abs(shown - exact)).quantize(unit, ROUND_CEILING)
        power = max(abs(shown), bar).adjusted()
        if _SMALLEST <= power <= _LARGEST:
            return f"{shown:f} ± {bar:f}"
        return f"({shown.scaleb(-power):f} ± {bar.scaleb(-power):f})e{power:+03d}"
