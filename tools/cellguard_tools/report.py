"""A run's events as a readable timeline, and as JSON Lines."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace

from rich.text import Text

from cellguard_tools import events
from cellguard_tools.events import Event


def json_lines(run: Iterable[Event], *, all_pins: bool) -> Iterator[str]:
    if not all_pins:
        run = events.changes(replace(event, vm_pull=None, dout=None, balo=None, bali=None) for event in run)
    for event in run:
        record = asdict(event)
        if not all_pins:
            del record["vm_pull"], record["dout"]
        for pin in ("balo", "bali"):
            if record[pin] is None:
                del record[pin]
        yield json.dumps(record)


def timeline(run: Iterable[Event], end_us: int) -> Iterator[Text]:
    yield Text(f"{'time (s)':>14}  CO   DO   event", style="bold")
    before = None
    for event in run:
        yield _line(event, _story(before, event))
        before = event
    assert before is not None
    held = f", still held by {', '.join(before.faults)}" if before.faults else ""
    yield _line(replace(before, t_us=end_us), "end" + held)


def _line(event: Event, story: str) -> Text:
    fets = [("on   ", "green") if on else ("OFF  ", "bold red") for on in (event.co, event.do)]
    return Text.assemble(f"{event.t_us / 1e6:14.6f}  ", *fets, story)


def _story(before: Event | None, now: Event) -> str:
    told = ["start"] if before is None else []
    before = before or Event(0, co=True, do=True, dout=True, balo=True, bali=False)
    told += [f"{name} trips" for name in now.faults if name not in before.faults]
    told += [f"{name} releases" for name in before.faults if name not in now.faults]
    if now.sleep != before.sleep:
        told.append("sleeps" if now.sleep else "wakes")
    if now.faults == before.faults and now.sleep == before.sleep:
        for fet, was_on, on in (("CO", before.co, now.co), ("DO", before.do, now.do)):
            if on != was_on:
                told.append(f"{fet} turns on" if on else f"{fet} is forced off")
    if now.vm_pull != before.vm_pull:
        told.append(f"VM pulled {now.vm_pull}" if now.vm_pull else "VM let go")
    for pin in ("dout", "balo", "bali"):
        if (high := getattr(now, pin)) not in (None, getattr(before, pin)):
            told.append(f"{pin.upper()} {'high' if high else 'low'}")
    if now.balance != before.balance:
        cells = ("cells " if len(now.balance) > 1 else "cell ") + ", ".join(map(str, now.balance))
        told.append(f"bleeding {cells}" if now.balance else "bleeders off")
    return "; ".join(told)
