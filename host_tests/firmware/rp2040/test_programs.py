"""The fault campaign's programs: what a user's own code may do beside `Protector`. `-s` prints the figures.

As each program starts, a cell goes over its limit, and 8 ms later the pack is shorted. HM8250A turns CO off
for the first and DO for the second. A trip is due when it comes beside a program that does nothing.
"""

import functools
import json
from itertools import pairwise

import pytest

from support.monitors import BQ, LTC
from support.wired import BOTH_OFF, BOTH_ON, NS_A_MS, PROMPT, Wired, in_a_copy

pytestmark = [pytest.mark.emulator, pytest.mark.slow]

ADC = "pico-adc"
WAITING_GPIO, GO_GPIO = 23, 24
OVERCHARGE_MS, SHORT_AT_MS = 20, 8  # 2 nF, at 10 ms a nF
LAG_MS = {ADC: 5, LTC: 58, BQ: 115}  # docs/boards.md; on pico-adc, four time constants of a tap's filter

HOST = b"""
import gc, json, machine, micropython, rp2, sys, time
from machine import ADC, I2C, PWM, SPI, Pin, SoftI2C, Timer, mem32
from cellguard import Protector

@rp2.asm_pio(set_init=rp2.PIO.OUT_LOW)
def blink():
    set(pins, 1)[31]
    set(pins, 0)[31]

@rp2.asm_pio()
def idle():
    wait(1, irq, 3)

def repeat(action):
    while time.ticks_diff(end_ms, time.ticks_ms()) > 0:
        action()

def without_interrupts(for_us):
    state, began_us = machine.disable_irq(), time.ticks_us()
    while time.ticks_diff(time.ticks_us(), began_us) < for_us:
        pass
    machine.enable_irq(state)

@micropython.viper
def spin(turns: int):
    while turns:
        turns -= 1

def fill_heap():
    hoard = None
    try:
        while True:
            hoard = (hoard, bytearray(2000))
    except MemoryError:
        pass

def descend():
    try:
        descend()
    except RuntimeError:
        time.sleep_ms(5)

def expect(value, low, high):
    assert low <= value <= high, value

waiting, go = Pin(23, Pin.OUT, value=0), Pin(24, Pin.IN)
with Protector() as protector:
    protector.poll()
    print("ready")
    for_ms, text = json.loads(sys.stdin.readline())
    program = compile(text, "program", "exec")
    waiting.on()
    while not go.value():
        machine.idle()
    end_ms = time.ticks_add(time.ticks_ms(), for_ms)
    exec(program)
    time.sleep_ms(max(time.ticks_diff(end_ms, time.ticks_ms()), 5))
    print(json.dumps([protector.poll(), protector.status()]))
    time.sleep(60)
"""

HARMLESS = {
    "sleeps": "time.sleep_ms(for_ms)",
    "uses the ADC": "adc = ADC(3); repeat(lambda: expect(adc.read_u16() >> 4, 0, 40))",
    "collects": "repeat(gc.collect)",
    "uses other pins": "PWM(25, freq=1000, duty_u16=9); Pin(1, Pin.OUT).on(); Pin(17, Pin.IN, Pin.PULL_UP)",
    "uses another bus": "repeat(SoftI2C(scl=Pin(17), sda=Pin(18), timeout=500).scan)",
    "spins in machine code": "spin(for_ms * 6000)",
    "allocates": "repeat(lambda: [str(n) for n in range(200)])",
    "fills the heap": "fill_heap()",
    "locks the heap": "micropython.heap_lock(); time.sleep_ms(for_ms); micropython.heap_unlock()",
    "prints": "repeat(lambda: print('x' * 200))",
    "reads files": "repeat(lambda: open('cellguard/engine.mpy', 'rb').read())",
    "has a timer": "Timer(freq=1000, callback=lambda timer: None, hard=True)",
    "has a state machine": "rp2.StateMachine(6, blink, freq=4000, set_base=Pin(25)).active(1)",
    "has DMA": (
        "dma, data = rp2.DMA(), bytearray(64)\n"
        "repeat(lambda: dma.config(read=data, write=data, count=16, ctrl=dma.pack_ctrl(), trigger=True))"
    ),
    "meets erratum E5": "mem32[0x4001407C] = 0x32008; time.sleep_ms(5); mem32[0x4001407C] = 5",
    "has a watchdog": "machine.WDT(timeout=5000)",
    "stops interrupts briefly": "repeat(lambda: (without_interrupts(100), time.sleep_us(7300)))",
}

# The program, and what the cause of the stall must say.
CUT_OFF = {
    "drives CO": ("Pin(2, Pin.OUT, value=1)", "took GP2,"),
    "writes the flash": ("with open('data', 'w') as file: file.write('x' * 5000)", "flash was written"),
    "calls lightsleep": ("repeat(lambda: machine.lightsleep(20))", "lightsleep"),
    "calls lightsleep with no time": ("time.sleep_ms(7); machine.lightsleep()", "lightsleep"),
    "slows the clock": ("machine.freq(48_000_000)", "changed the clock"),
    "takes a watcher": ("rp2.StateMachine(0, blink, freq=4000, set_base=Pin(25)).active(1)", "state machine"),
    "stops interrupts": ("without_interrupts(for_ms * 1000)", "interrupts were off"),
    "opens I2C 0 on its usual pins": ("I2C(0, scl=Pin(5), sda=Pin(4))", "took GP4,"),
    "drives DO once it is off": ("time.sleep_ms(10); Pin(3, Pin.OUT, value=1)", "took GP3,"),
    "drives DO again and again": (
        "repeat(lambda: (Pin(3, Pin.OUT, value=1), time.sleep_ms(30)))",
        "took GP3,",
    ),
    "speeds the clock up": ("machine.freq(200_000_000)", "changed the clock"),
    "takes the driver": ("rp2.StateMachine(3, idle).active(1)", "state machine"),
    "takes the stall watcher": ("rp2.StateMachine(2, idle).active(1)", "state machine"),
    "takes the sampler": ("rp2.StateMachine(7, idle).active(1)", "state machine"),
    "frees PIO 0 for its spare machine": (
        "rp2.PIO(0).remove_program(); rp2.StateMachine(1, idle).active(1)",
        "state machine",
    ),
    "stops a watcher": ("rp2.StateMachine(0).active(0)", "state machine"),
    "overwrites the guard's code": (
        "for n in range(32): mem32[0x50200048 + 4 * n] = 0x20C3",
        "CO or DO was high",
    ),
    "shares a level's PWM": ("PWM(6).freq(50)", "took GP6,"),
    "takes an address line": ("Pin(8, Pin.OUT)", "took GP8,"),
    "pulls the shunt's input up": ("Pin(27, Pin.IN, Pin.PULL_UP)", "took GP27,"),
    "pulls a control input up": ("Pin(19, Pin.IN, Pin.PULL_UP)", "took GP19,"),
    "switches an output": ("Pin(21, Pin.OUT).on()", "took GP21,"),
    "lets an output float": ("Pin(22, Pin.IN)", "took GP22,"),
    "hogs the timers' interrupt": (
        "Timer(period=1, mode=Timer.ONE_SHOT, callback=lambda timer: spin(200_000), hard=True)",
        "interrupts were off or busy",
    ),
}
STARVES = "repeat(lambda: without_interrupts(2800))"  # each time too briefly for the guard
ON_A_MONITOR_CHIP = [
    (LTC, STARVES, "read too slowly"),
    (LTC, "SPI(1, baudrate=8_000_000, sck=Pin(14), mosi=Pin(11), miso=Pin(12))", "SPI or I2C"),
    (BQ, STARVES, "read too slowly"),
    (BQ, "I2C(0, scl=Pin(13), sda=Pin(12), freq=50_000)", "SPI or I2C"),
]


@functools.cache
def ready(name):
    """Use it only in a copy."""
    board = Wired("HM8250A", board=name, settings={"c_tovl": "2nF"}, files={"main.py": HOST})
    board.run_until(lambda: b"ready" in board.pico.usb.received, 4000).run(1)
    assert board.fets == BOTH_ON
    board.erase_ms = 45
    return board


def start(board, program, for_ms):
    """Every program starts at the same point of a monitor chip's scan, however long it takes to compile."""
    board.pico.usb.send(json.dumps([for_ms, program]).encode() + b"\n")
    board.run(50)
    assert board.pico.is_high(WAITING_GPIO)
    board.pico.usb.received.clear()
    board.pico.set_input(GO_GPIO, True)
    return board.pico.now_ns


def overcharge_and_short(board, program):
    """Returns CO's and DO's spans of being on, in ms from their fault, until the program is over."""
    for_ms = OVERCHARGE_MS + LAG_MS[board.name] + 10
    start_ns = start(board, program, for_ms)
    board.set(cell2_v=4.5)
    board.run(SHORT_AT_MS)
    board.set(sense_mv=1200)
    board.run(for_ms - SHORT_AT_MS)
    edges = list(pairwise([*board.edges, (board.pico.now_ns, None)]))
    return [
        [
            ((a - start_ns) / NS_A_MS - at_ms, (b - start_ns) / NS_A_MS - at_ms)
            for (a, on), (b, _) in edges
            if on[fet]
        ]
        for fet, at_ms in enumerate((0, SHORT_AT_MS))
    ]


@functools.cache
def due_ms(name):
    board = ready(name)
    co_ms, do_ms = (spans[-1][1] for spans in in_a_copy(lambda: overcharge_and_short(board, "")))
    assert OVERCHARGE_MS <= co_ms <= OVERCHARGE_MS + LAG_MS[name] and 0.1 <= do_ms <= 0.3
    return co_ms, do_ms


def trial(name, program, then):
    """For how long CO and DO were on after their trips were due, and what `then` makes of the board."""
    board, dues_ms = ready(name), due_ms(name)

    def experiment():
        late_ms = [
            sum(max(end_ms - max(start_ms, due), 0) for start_ms, end_ms in spans)
            for spans, due in zip(overcharge_and_short(board, program), dues_ms, strict=True)
        ]
        return late_ms, then(board)

    late_ms, outcome = in_a_copy(experiment)
    print(f"\n{name}: CO late by {late_ms[0]:.2f} ms, DO by {late_ms[1]:.2f} ms: {program[:50]!r}")
    return late_ms, outcome


def report(board):
    board.run_until(lambda: board.pico.usb.received.endswith(b"}]\r\n"))
    assert (board.fets, board.resets_ns) == (BOTH_OFF, [])
    return json.loads(board.pico.usb.received.splitlines()[-1])


def everywhere(programs):
    marks = {ADC: (), LTC: pytest.mark.long("campaign"), BQ: pytest.mark.long("campaign")}
    return [pytest.param(board, name, marks=marks[board]) for board in marks for name in programs]


@pytest.mark.parametrize(("board", "name"), everywhere(HARMLESS))
def test_trips_keep_their_timing(board, name):
    (co_ms, do_ms), (events, status) = trial(board, HARMLESS[name], report)
    assert co_ms <= 0.2 and do_ms <= 0.01  # a tick may wait for another interrupt
    assert [event["faults"] for event in events] == [["short_circuit"], ["overcharge", "short_circuit"]]
    assert (status["missed_ticks"], status["measured"], status["stall_cause"]) == (0, True, None)


@pytest.mark.parametrize(("board", "name"), everywhere(CUT_OFF))
def test_or_the_fets_go_off_and_the_reason_is_reported(board, name):
    program, cause = CUT_OFF[name]
    late_ms, (events, status) = trial(board, program, report)
    assert max(late_ms) <= 5
    assert "stall" in status["faults"] and status["stall_cause"]
    assert any(cause in (event["stall_cause"] or "") for event in events), [
        event["stall_cause"] for event in events
    ]


@pytest.mark.sample(1, "campaign")
@pytest.mark.parametrize(("board", "program", "cause"), ON_A_MONITOR_CHIP)
def test_a_monitor_chip_is_never_read_late_or_by_another(board, program, cause):
    late_ms, (events, _) = trial(board, program, report)
    assert max(late_ms) <= 5 and cause in events[0]["stall_cause"]


@pytest.mark.long("campaign")
@pytest.mark.parametrize(
    ("board", "program"),
    [
        (ADC, STARVES),
        *[
            (board, f"repeat(lambda: without_interrupts({for_us}))")
            for board in (ADC, LTC, BQ)
            for for_us in (30, 70, 100, 150, 200, 400)
        ],
        *[(board, "descend()") for board in (ADC, LTC, BQ)],
        *[
            (board, "repeat(lambda: (without_interrupts(1200), time.sleep_ms(40)))")
            for board in (ADC, LTC, BQ)
        ],
    ],
)
def test_ticks_that_come_late_do_not_add_up_to_a_late_trip(board, program):
    assert max(trial(board, program, lambda board: None)[0]) <= 5


@pytest.mark.sample(1, "campaign")
@pytest.mark.parametrize(
    ("program", "cause"),
    [
        ("mem32[0xE000E180] = 1 << 3; time.sleep(9)", "hung"),  # the timers' interrupt is masked
        ("protector._device.protection._tick.timer.deinit(); repeat(protector.poll)", "the tick stopped"),
        ("machine.disable_irq(); spin(1 << 29)", "hung"),
        ("machine.deepsleep(1000)", "watchdog"),
        ("machine.deepsleep()", "watchdog"),
    ],
)
def test_without_a_tick_the_board_restarts_and_says_why(program, cause):
    def after(board):
        board.run_until(lambda: board.resets_ns, 1100)
        assert board.pico.read_word(0x40058010) in (1, 2)  # docs/firmware.md: running, or stalled
        board.run_until(lambda: b"ready" in board.pico.usb.received)
        board.pico.set_input(GO_GPIO, False)
        start(board, "print(protector._device.reset_cause)", 0)
        return board.pico.run_until_printed(b"}]\r\n", 200).decode()

    late_ms, said = trial(ADC, program, after)
    assert max(late_ms) <= 5 and cause in said


@pytest.mark.parametrize(
    ("program", "sent", "told"),
    [
        ("1 / 0", b"", b"ZeroDivisionError"),
        ("time.sleep(9)", b"\x03", b"KeyboardInterrupt"),
        ("hoard = []\nwhile True: hoard.append(bytearray(9999))", b"", b"MemoryError"),
        ("protector.close(); protector.status()", b"", b"is closed, and both FETs are off"),
        ("Protector()", b"", b"already running"),
    ],
)
def test_a_program_that_ends_leaves_both_fets_off_and_a_prompt(program, sent, told):
    def experiment(board=ready(ADC)):  # noqa: B008
        start(board, program, 0)
        board.pico.usb.send(sent)
        board.run_until(lambda: board.pico.usb.received.endswith(PROMPT))
        assert (board.fets, board.watchdog_armed, told in board.pico.usb.received) == (BOTH_OFF, False, True)

    in_a_copy(experiment)
