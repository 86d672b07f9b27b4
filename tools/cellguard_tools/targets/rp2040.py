"""The target `rp2040`: stock MicroPython boots the firmware on an emulated RP2040.

Inputs reach it through the board's model, and every output that has a pin is read at that pin.
Fault names and sleep have none: they are read from the engine's table, as by a debug probe.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from cellguard import engine, faults, tables
from cellguard.settings import Settings
from cellguard_tools import events, filesystem, runtime
from cellguard_tools.boards import Board
from cellguard_tools.emulator import Pico
from cellguard_tools.errors import UnavailableError
from cellguard_tools.events import Event
from cellguard_tools.inputs import Inputs
from cellguard_tools.models.pico_adc import PicoAdcModel
from cellguard_tools.models.terminals import logic_levels
from cellguard_tools.targets.base import Target

GUARD_COMMAND_REGISTER = 0x01C  # in PIO 0; every tick writes it

_TABLE_POINTER = 0x4005800C  # watchdog scratch 0
_FIRST_GUARD_FLAG = 4
_OUTPUTS_SETTLE_NS = 15_000  # from the guard's command until the tick has set its other pins too
_BOOT_LIMIT_MS = 3000
_LEVELS = ("discharge_level", "charge_level")
_OTHER_OUTPUTS = ("vm_up", "vm_down", "dout", "balo", "bali_out")


class Rp2040Target(Target):
    def __init__(
        self,
        settings: Settings,
        board: Board,
        inputs: Inputs,
        cell_gain: float = 1,
        *,
        extra_files: Mapping[str, bytes] | None = None,
        before_boot: Callable[[Pico], None] | None = None,
    ) -> None:
        """`extra_files` add to or replace the board's. `before_boot` can attach probes."""
        super().__init__(settings, inputs, cell_gain)
        image = runtime.require_image()
        contents = {**filesystem.board_files(board, settings), **(extra_files or {})}
        self.pico = pico = Pico(image, filesystem.image(contents))
        self._pins = board["pins"]
        self._model = PicoAdcModel(board, settings.part.ntc)
        self.ticks = 0
        self._status = 0
        self._fets = (False, False)
        self._edge_ns: int | None = None
        self._tick_ns: int | None = None
        self._change: Event | None = None
        self._seen: tuple[object, ...] = ()
        self._observe_in = pico.alarm(self._observe)

        pico.on_adc_sample(self._sample)
        pico.on_pio_write(GUARD_COMMAND_REGISTER, self._on_tick)
        for name in _LEVELS:
            pico.on_pwm_change(self._pins[name], lambda: self.apply(self._inputs))  # for the comparators
        pico.on_reset(self._on_edge)
        named = ("co", "do", "bleed_even", *_OTHER_OUTPUTS)
        for gpio in {*(self._pins[name] for name in named), *self._pins["bleeders"]}:
            pico.on_edge(gpio, self._on_edge)
        self.apply(inputs)
        if before_boot:
            before_boot(pico)
        self._zero_ns = 0
        self.boot_ns = self._boot()
        """From reset until the first tick's verdict reaches the guard."""

    def _boot(self) -> int:
        while self._tick_ns is None or self.pico.now_ns < self._tick_ns + _OUTPUTS_SETTLE_NS:
            if self.pico.now_ns > _BOOT_LIMIT_MS * 1_000_000 or self.pico.serial_output.endswith(b">>> "):
                said = self.pico.serial_output.decode(errors="replace").partition("MicroPython v")[0].strip()
                raise UnavailableError(
                    f"the firmware did not start on {runtime.image_path().name}, which must be MicroPython "
                    f"1.26 or later for the Pico: {said.splitlines()[-1] if said else 'it printed nothing'}"
                )
            self.pico.run(self.pico.now_ns + 1_000_000)
        assert self._change is not None
        self._outputs, self._change = replace(self._change, t_us=0), None
        self._zero_ns = self.pico.now_ns
        self.apply(self._inputs)
        return self._tick_ns

    def _drive(self, pins: Inputs) -> None:
        self._model.apply(pins, self._outputs.balance)
        duties = (self.pico.pwm_duty(self._pins[name]) for name in _LEVELS)
        levels = {name: high for name, high in logic_levels(pins).items() if name in self._settings.pins}
        levels["discharge_comparator"], levels["charge_comparator"] = self._model.comparators(*duties)
        for name, high in levels.items():
            self.pico.set_input(self._pins[name], high)

    def _run(self, until_us: int) -> Event | None:
        self.pico.run(self._zero_ns + until_us * 1000)
        change, self._change = self._change, None
        return change

    def _stopped_us(self) -> int:
        return math.ceil((self.pico.now_ns - self._zero_ns) / 1000)

    def _sample(self, adc_input: int) -> int:
        return self._model.code(adc_input, self._levels(self._pins["mux"]))

    def _levels(self, gpios: list[int]) -> int:
        high = self.pico.driven_high()
        return sum((high >> gpio & 1) << bit for bit, gpio in enumerate(gpios))

    def table_address(self) -> int:
        return self.pico.read_word(_TABLE_POINTER)

    def _on_tick(self) -> None:
        self._tick_ns = self.pico.now_ns
        self.ticks += 1
        self._status = self.pico.read_word(self.table_address() + 4 * engine.STATUS)
        self._observe_in(_OUTPUTS_SETTLE_NS)

    def _read_fets(self) -> tuple[bool, bool]:
        return self.pico.is_high(self._pins["co"]), self.pico.is_high(self._pins["do"])

    def _on_edge(self) -> None:
        now_ns = self.pico.now_ns
        in_tick = self._tick_ns is not None and now_ns - self._tick_ns < _OUTPUTS_SETTLE_NS
        if self._edge_ns is None and (self._read_fets() != self._fets or not in_tick):
            self._edge_ns = now_ns
        self._fets = self._read_fets()
        if not in_tick:
            self._observe_in(0)

    def _observe(self) -> None:
        """Stop the run if any output has changed. A change of CO or DO bears the time of its edge."""
        at_ns = self._edge_ns or self._tick_ns or 0
        self._edge_ns = None
        status = self._status | self._guard_faults()
        lines, even = self._levels(self._pins["bleeders"]), self.pico.is_high(self._pins["bleed_even"])
        bleeding = self._model.bleeders(lines, even=even)
        others = self._levels([self._pins[name] for name in _OTHER_OUTPUTS])
        if self._seen == (self._fets, status, bleeding, others):
            return
        self._seen = (self._fets, status, bleeding, others)
        high = {name: bool(others >> bit & 1) for bit, name in enumerate(_OTHER_OUTPUTS)}
        t_us = round((at_ns - self._zero_ns) / 1000)
        told = events.decode(t_us, status, bleeding, self._settings.behaviour.effects)
        self._change = replace(
            told,
            co=self._fets[0],
            do=self._fets[1],
            vm_pull="up" if high["vm_up"] else "down" if high["vm_down"] else None,
            dout=None if told.dout is None else high["dout"],
            balo=None if told.balo is None else high["balo"],
            bali=None if told.bali is None else high["bali_out"],
        )
        self.pico.stop()

    def _guard_faults(self) -> int:
        """The faults that the guard has latched and the tick has yet to hear of."""
        flags = self.pico.pio_flags() >> _FIRST_GUARD_FLAG
        if not flags:
            return 0
        raised = {engine.GUARD_DISCHARGE + bit for bit in range(3) if flags >> bit & 1}
        status = faults.bit(faults.STALL) if engine.GUARD_STALL in raised else 0
        named = faults.names_in(self._status)
        for latch in self._settings.behaviour.latches:
            for trip in latch.trips:
                tripped = trip.fast and tables.fast_level(trip)[0] in raised
                if tripped and not any(level.name in named for level in latch.trips):
                    status |= faults.bit(trip.name)
        return status
