"""The measuring half of the tick on a board whose taps are on the RP2040's own ADC."""

import time

from cellguard import adc, engine
from cellguard.compat import TYPE_CHECKING
from cellguard.rp2040 import claims, pins, sampler, stages, tick
from cellguard.rp2040.front_end import FrontEnd

if TYPE_CHECKING:
    from array import array
    from typing import Any, Callable

    from cellguard.rp2040.front_end import Stages
    from cellguard.settings import Settings


class BoardFrontEnd(FrontEnd):
    def __init__(self, board: "dict[str, Any]", settings: "Settings", table: "array[int]") -> None:
        self._table = table
        self._adc = adc.AdcFrontEnd(board, settings)
        self._sampler = sampler.Sampler(board, self._adc)

    def claims(self) -> "list[claims.Claim]":
        return self._sampler.claims()

    def close(self) -> None:
        self._sampler.close()

    def warm_up(self, stats: "array[int]", feed_watchdog: "Callable[[], None]") -> None:
        """The first tick trips without a delay, so it must not judge one noisy scan."""
        measuring = self._measuring([], stats)
        listed, ticks = stages.words(measuring), 0
        self._table[engine.NOW_US] = tick.TICK_US
        while not self._is_warm(ticks):
            next_us = time.ticks_add(time.ticks_us(), tick.TICK_US)
            stages.run(listed)
            ticks += 1
            feed_watchdog()
            time.sleep_us(max(0, time.ticks_diff(next_us, time.ticks_us())))
        self._table[engine.NOW_US] = 0

    def stages(
        self, watch: "Stages", judge: "Stages", pin_plan: "array[int]", stats: "array[int]"
    ) -> "Stages":
        return self._measuring([(pins.read, pin_plan)] + watch, stats) + judge

    def _measuring(self, meanwhile: "Stages", stats: "array[int]") -> "Stages":
        """The first samples take a while to come, so other work goes before them."""
        scan, plan, table = self._sampler.plan, self._adc.plan, self._table
        chip = self._chip_stages(stats)
        taps: "Stages" = [] if chip else [(adc.read_taps, plan, table)]
        return (
            [(sampler.begin, scan)]
            + chip
            + meanwhile
            + [(adc.convert, plan, table)]
            + taps
            + [(sampler.end, scan)]
        )

    def raw(self) -> "dict[str, Any]":
        return self._adc.raw()

    def _chip_stages(self, stats: "array[int]") -> "Stages":
        """Those that read the cells, on a board with a monitor chip."""
        return []

    def _is_warm(self, ticks: int) -> bool:
        return ticks >= adc.WARM_UP_TICKS
