"""Durations in words."""


def show_us(duration_us: float) -> str:
    for unit, size_us in (("h", 3600e6), ("min", 60e6), ("s", 1e6), ("ms", 1e3)):
        if duration_us >= size_us * (2 if size_us > 1e6 else 1):
            return f"{duration_us / size_us:g} {unit}"
    return f"{duration_us:g} µs"
