"""What makes the emulator quicker must change nothing that the chip does. No firmware is booted here."""

import random
import struct
from itertools import pairwise
from types import SimpleNamespace

import pytest
from rp2040py.execute_batch import execute_batch
from rp2040py.rp2040 import RP2040

from cellguard_tools.bench.probes import InterruptProbe
from cellguard_tools.emulator import Pico, shortcuts
from cellguard_tools.image import runtime

FLASH = 0x10000000
RAM, SIO, PIO0, DMA, TIMER = 0x20000000, 0xD0000000, 0x50200000, 0x50000000, 0x40054000
GPIO_OUT, GPIO_OUT_SET, GPIO_OUT_CLR, GPIO_OUT_XOR, GPIO_OE = 0x10, 0x14, 0x18, 0x1C, 0x20
SPIN = (0x3001, 0x6808, 0xE7FC)  # adds, ldr, b: one, two and two cycles
SLEEP = (0xBF30, 0xE7FD)  # wfi, b
# MicroPython's loop until the time in r5:r4, a wfi, and the function that reads the timer at r7.
DELAY = (0xF000, 0xF806, 0x428D, 0xD8FB, 0xD101, 0x4284, 0xD8F8, 0xBF30, 0xB510, 0x6A79, 0x6AB8, 0xBD10)
IN_GPIO, OUT_GPIO = 4, 5
# Waits for its input, then makes a pulse of 21 cycles in every 24.
PULSES = (0x2080 | IN_GPIO, 0xF401, 0xE000, 0x0000)


def load(mcu, program):
    struct.pack_into(f"<{len(program)}H", mcu.sram, 0, *program)
    mcu.core.pc, mcu.core.registers[1] = RAM, RAM


def pico_with(program):
    pico = Pico(runtime.require_image(), None)
    load(pico._mcu, program)
    return pico, pico._loop.chip


def start_pulses(chip, divider):
    chip.write_uint32(0x40014004 + 8 * OUT_GPIO, 6)  # PIO 0 has the pin
    chip.write_uint32(0x4001C004 + 4 * IN_GPIO, 0x44)  # an input with a pull-down
    for address, instruction in enumerate(PULSES):
        chip.write_uint32(PIO0 + 0x48 + 4 * address, instruction)
    chip.write_uint32(PIO0 + 0xC8, divider << 16)
    chip.write_uint32(PIO0 + 0xDC, 1 << 26 | OUT_GPIO << 5)
    chip.write_uint32(PIO0 + 0xD8, 0xE081)  # set pindirs, 1
    chip.write_uint32(PIO0, 1)


def pulse_edges(chip, run_until, divider):
    edges_ns = []
    start_pulses(chip, divider)
    run_until(16)  # the plain emulator tells only now of the pin's new direction
    chip.gpio[OUT_GPIO].add_listener(lambda *_: edges_ns.append(chip.clock.nanos))
    for cycles, high in ((10, True), (110, False), (170, True), (300, False)):
        run_until(cycles * divider * 8)
        chip.gpio[IN_GPIO].set_input_value(high)
    return edges_ns


@pytest.mark.emulator
@pytest.mark.parametrize("divider", [3, 9, 125, 1001])
def test_pio_makes_the_same_edges_as_in_the_plain_emulator(divider):
    plain = RP2040()
    load(plain, SPIN)
    simulator = plain.simulator = SimpleNamespace(rp2040=plain, clock=plain.clock)

    def run_plain(until_ns):
        simulator.stopped = False
        stop = plain.clock.create_alarm(lambda: setattr(simulator, "stopped", True))
        stop.schedule(until_ns - plain.clock.nanos)
        while not simulator.stopped:
            execute_batch(simulator, 1)

    pico, chip = pico_with(SPIN)
    edges_ns = pulse_edges(chip, pico.run, divider)
    assert len(edges_ns) > 16
    assert edges_ns == pulse_edges(plain, run_plain, divider)


@pytest.mark.emulator
def test_pio_keeps_time_while_the_cpu_sleeps_and_after_a_reset():
    pico, chip = pico_with(SLEEP)
    edges_ns = []
    pico.on_edge(OUT_GPIO, lambda: edges_ns.append(pico.now_ns))
    for _ in range(2):
        start_pulses(chip, 125)
        pico.set_input(IN_GPIO, True)
        pico.run(pico.now_ns + 30_000)
        edges_ns.clear()
        pico.run(pico.now_ns + 200_000)
        assert {later - earlier for earlier, later in pairwise(edges_ns)} == {21_000, 3_000}
        pico.cycle_power()
        load(pico._mcu, SLEEP)


@pytest.mark.emulator
@pytest.mark.parametrize("size", [0, 1, 2])
def test_dma_still_reaches_the_bus(size):
    pico, chip = pico_with(SLEEP)
    chip.sram[0x100:0x108] = b"abcdefgh"
    for offset, value in enumerate((RAM + 0x100, RAM + 0x200, 8 >> size, 0x3F << 15 | 0x31 | size << 2)):
        chip.write_uint32(DMA + 4 * offset, value)
    pico.run(10_000)
    assert pico.read_ram(RAM + 0x200, 9) == b"abcdefgh\0"


@pytest.mark.emulator
@pytest.mark.parametrize("start_us", [0, 2**32 - 300])
def test_a_delay_takes_as_many_cycles_as_in_the_plain_emulator(start_us):
    def spin(mcu):
        calls, registers = [], mcu.core.registers
        struct.pack_into(f"<{len(DELAY)}H", mcu.flash, 0, *DELAY)
        registers[5], registers[4] = divmod(start_us + 900, 2**32)
        registers[7], mcu.core.sp, mcu.core.pc = TIMER, RAM + 0x100, FLASH
        mcu.timer._epoch_nanos = -1000 * start_us
        mcu.core.bl_taken = lambda *_: calls.append(None)
        return calls

    plain, (pico, chip) = RP2040(), pico_with(SLEEP)
    plain_calls, calls = spin(plain), spin(chip)
    while not plain.core.waiting:
        plain.clock.tick(8 * plain.core.execute_instruction())
    pico.run(1_000_000)
    assert 900_000 < 8 * chip.core.cycles < 901_000
    assert chip.core.cycles == plain.core.cycles
    assert len(calls) < len(plain_calls) / 20


def test_the_shortcuts_answer_as_the_plain_emulator_does():
    def trace(mcu):
        chance, seen = random.Random(1), []
        for gpio, pin in enumerate(mcu.gpio):
            mcu.write_uint32(0x40014004 + 8 * gpio, 5)  # SIO has the pin
            pin.add_listener(lambda level, _, gpio=gpio: seen.append((gpio, level)))
        for _ in range(500):
            register = chance.choice(
                (GPIO_OUT, GPIO_OUT_SET, GPIO_OUT_CLR, GPIO_OUT_XOR, GPIO_OE, 0x60, 0x64)
            )
            mcu.write_uint32(SIO + register, chance.getrandbits(32))
            mcu.clock.tick(chance.uniform(0, 1e11))  # the timer's low word runs over several times
            seen += map(mcu.read_uint32, (SIO + GPIO_OUT, SIO + 0x74, SIO + 0x78, TIMER + 0x24, TIMER + 0x28))
        return seen

    quick = RP2040()
    shortcuts.shorten_sio(quick)
    shortcuts.shorten_timer(quick.timer)
    assert trace(quick) == trace(RP2040())


@pytest.mark.parametrize(
    ("spans_us", "raised_us", "longest_us"),
    [
        ([(0, 100), (500, 590), (1000, 1101)], [0, 500, 1000], 101),
        ([(0, 100), (500, 510), (550, 640)], [0, 500, 550], 100),  # two short ones are not a long one
        ([(0, 100), (500, 540), (540, 620)], [0, 500, 530], 120),  # unless the main loop gets no turn
        ([(0, 100), (500, 510), (550, 680)], [0, 500, 550], 130),
    ],
)
def test_the_probe_finds_the_longest_interrupt(spans_us, raised_us, longest_us):
    clock = RP2040().clock

    class Chip:
        now_ns = property(lambda _: clock.nanos)
        exception_number = property(lambda _: 19 * any(a < clock.micros <= b for a, b in spans_us))

        def alarm(self, callback):
            return clock.create_alarm(callback).schedule

        def on_timer_interrupt(self, callback):
            for at_us in raised_us:
                self.alarm(callback)(at_us * 1000)

        def on_pio_write(self, offset, callback):
            pass

    probe = InterruptProbe(Chip())
    clock.tick(2_000_000)
    assert 0 <= probe.longest_ns - longest_us * 1000 <= 400
