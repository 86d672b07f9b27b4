"""Times that are written as a clock, or as a date and a clock."""

import datetime
import functools
import math
import re

_DAY_S = 86_400
_EPOCH = datetime.date(2000, 1, 1)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?P<before>.*?)(?<![0-9:])(?P<h>[0-9]{1,6}):(?P<m>[0-9]{1,2})(?::(?P<s>[0-9]{1,10}))?"
    r"(?:[.,:](?P<fraction>[0-9]{1,9}))?\s*(?P<half>[ap]m)?\s*(?:z|utc|gmt)?\s*(?P<zone>[+-][0-9]{2}(?::?[0-9]{2})?)?"
)
_DAYS = re.compile(r"([0-9]{1,4})\s*(?:days?,?|d|-|\.)?")
_LONGEST = 60


def seconds(text: str, unit: str) -> tuple[float, float]:
    """With a date's month first, and with its day first. A reading that cannot be right is infinite."""
    found = _CLOCK.fullmatch(text.strip().lower()) if len(text) <= _LONGEST else None
    if not found:
        raise ValueError("is not a time")
    before, hours, minutes, secs, fraction, half, zone = found.groups()
    before = before.rstrip("t ,_").strip()
    if secs is None and not (before or half):
        if not (fraction or unit in ("s", "min", "h")):
            raise ValueError("could be m:ss or h:mm; say which, with --map time_s=COLUMN or time_h=COLUMN")
        if fraction or unit != "h":
            hours, minutes, secs = "0", hours, minutes
    hour = int(hours) % 12 + 12 * (half == "pm") if half else int(hours)
    total = hour * 3600 + int(minutes) * 60 + int(secs or 0) + float(f"0.{fraction or 0}")
    if zone:
        digits = zone[1:].replace(":", "").ljust(4, "0")
        total -= int(zone[0] + "1") * (int(digits[:2]) * 3600 + int(digits[2:]) * 60)
    month_first, day_first = days(before) if before else (0, 0)
    return total + month_first * _DAY_S, total + day_first * _DAY_S


@functools.lru_cache(maxsize=64)
def days(text: str) -> tuple[float, float]:
    """Of a date, each way round, or of a count of days."""
    if count := _DAYS.fullmatch(text):
        return int(count[1]), int(count[1])
    words = re.findall(r"[0-9]{1,4}|[a-z]+", text.removesuffix(" 00:00:00"))  # as a workbook has a date
    numbers = [int(word) for word in words if word.isdigit()]
    months = [_MONTHS.index(word[:3]) + 1 for word in words if word[:3] in _MONTHS]
    if len(numbers) == 2 and len(months) == 1:
        day, year = numbers[::-1] if numbers[0] > 31 else numbers
        orders = [(year, months[0], day)] * 2
    elif len(numbers) == len(words) == 3:
        first, second, third = numbers
        orders = [(third, first, second), (third, second, first)]
        orders = (
            [(first, second, third)] * 2 if len(words[0]) == 4 else orders[1:] * 2 if "." in text else orders
        )
    else:
        raise ValueError("is not a time")
    month_first, day_first = (_days_since_epoch(*order) for order in orders)
    if month_first == day_first == math.inf:
        raise ValueError("has no such date")
    return month_first, day_first


def _days_since_epoch(year: int, month: int, day: int) -> float:
    try:
        return (datetime.date(year + 2000 * (year < 100), month, day) - _EPOCH).days
    except ValueError:
        return math.inf
