"""The protection engine: steps one table of integers by the elapsed time.

It knows no part and no hardware. `tables.py` builds the table, a front end fills in the
readings, and each step leaves the outputs. Every value in the table stays within 0..2**30,
the range in which the RP2040, the Unix port and CPython agree and nothing allocates.

The table is the fixed slots below, then latch, rule and test records that point at each
other by index. Viper inlines a `const` only within its own module, hence the one file.
A step looks up no global: that takes from 1 to 30 µs on the RP2040, depending on luck.
"""

from cellguard.compat import TYPE_CHECKING, const, micropython, ptr32

if TYPE_CHECKING:
    from array import array
    from typing import Callable

MAX_CELLS = const(10)
GROUP_CELLS = const(5)  # cells 1-5 are the lower group, cells 6-10 the upper
ZERO_UV = const(1 << 29)  # stands for 0 V in the signed slots
CLOCK_MASK = const((1 << 30) - 1)  # the clock counts microseconds and wraps like ticks_us
IDLE = const((1 << 30) - 1)  # in place of a time: nothing is being timed

# Readings, from the front end. Cells are 0..10 V; VM and CHSE are within 40 V of zero.
CELL_UV = const(0)  # MAX_CELLS slots
SENSE_UV = const(10)  # signed
VM_UV = const(11)  # signed
CHSE_UV = const(12)  # signed
TEMP0_CK = const(13)  # centikelvin; 0 for an open NTC
TEMP1_CK = const(14)
WIRE_OPEN = const(15)
MEASURED = const(16)  # 1 if the readings above are complete and valid
NOW_US = const(17)  # when they were taken

# Outputs.
STATUS = const(18)  # the union of all latches' words
CO_ON = const(19)
DO_ON = const(20)
BLEEDING = const(21)  # bit n - 1 for cell n
WAKE_US = const(22)  # with these readings, nothing changes sooner than this

# Kept by the engine.
LAST_US = const(23)
ELAPSED_US = const(24)
CELLS_FRESH = const(25)  # this step's cell readings can be judged
LOWER_MAX_UV = const(26)
LOWER_MIN_UV = const(27)
UPPER_MAX_UV = const(28)
UPPER_MIN_UV = const(29)
MAX_UV = const(30)
MIN_UV = const(31)
CELL_COUNT = const(32)
FIRST_LATCH = const(33)
FIRST_LATCH_MEASURED = const(34)  # replaces FIRST_LATCH at the first valid measurement
ALWAYS = const(35)  # holds 1

# Control pins and the guard's flags, each 0 or 1.
CTLC = const(36)
CTLD = const(37)
DOIN = const(38)
GUARD_DISCHARGE = const(39)
GUARD_CHARGE = const(40)
GUARD_STALL = const(41)

# Only for parts that look at single cells and compare with VDD.
VDD_UV = const(42)
VM_X10_OVER_VDD_UV = const(43)  # signed: 10 * VM - VDD
VM_X5_OVER_VDD_UV = const(44)
CHSE_X5_OVER_VDD_UV = const(45)
OVER_LATCH = const(46)  # the latch that remembers cells above OVER_UV
OVER_UV = const(47)
OVER_CELLS = const(48)
OVER_MAX_UV = const(49)  # the highest of those cells
UNDER_LATCH = const(50)
UNDER_UV = const(51)
UNDER_CELLS = const(52)
UNDER_MIN_UV = const(53)
JUDGED_UV = const(54)  # GROUP_CELLS slots: the cells as last read with the bleeders off

# Only for parts that balance.
BLEED_US = const(59)
MEASURE_US = const(60)
PHASE_LEFT_US = const(61)
PHASE_CELLS = const(62)  # the cells whose turn it is or was last; 0 while the cycle rests
PHASE_MEASURING = const(63)
FIXED_SLOTS = const(64)

# A latch is set while its word is not 0. It listens to its trip rules or to its release rule.
LATCH_WORD = const(0)
LATCH_RULE = const(1)
LATCH_NEXT = const(2)
LATCH_SIZE = const(3)

# A rule fires when its tests have held for its delay, at a step when its gate slot is not 0.
RULE_TEST = const(0)
RULE_LEFT_US = const(1)
RULE_NEXT = const(2)
RULE_DELAY_US = const(3)
RULE_GATE = const(4)
RULE_WORD = const(5)  # the latch's word after firing
RULE_THEN = const(6)  # the latch's first rule after firing
RULE_SIZE = const(7)

# A test compares a slot with a level and leads to another test, to HOLDS or to FAILS.
TEST_SLOT = const(0)
TEST_LEVEL = const(1)
TEST_IF_ABOVE = const(2)  # just before TEST_OTHERWISE
TEST_OTHERWISE = const(3)
TEST_SIZE = const(4)
FAILS = const(0)
HOLDS = const(1)

# Bits of a latch's word. The fault names of `faults.py` follow from FIRST_FAULT_BIT.
CO_OFF = const(1 << 0)
DO_OFF = const(1 << 1)
ASLEEP = const(1 << 2)
VM_UP = const(1 << 3)
VM_DOWN = const(1 << 4)
DOUT_LOW = const(1 << 5)
NO_BLEED = const(1 << 6)
NOTED = const(1 << 7)  # no effect: for a latch that only other rules look at
FIRST_WANT_BIT = const(8)  # GROUP_CELLS bits: the cell wants bleeding
FIRST_FAULT_BIT = const(13)

_ODD_CELLS = const(0b10101)
_GROUP_MASK = const(0b11111)


def bind(table: "array[int]") -> "Callable[[], None]":
    """A function that judges the readings in `table` and updates its outputs."""
    survey, step_latches = _survey, _step_latches
    follow_cells = _follow_cells if table[OVER_LATCH] else None
    balance = _balance if table[BLEED_US] else None

    @micropython.viper
    def step():  # a closure over more than five names would allocate at each call
        survey(table)
        if follow_cells:
            follow_cells(table)
        step_latches(table)
        if balance:
            balance(table)

    return step


@micropython.viper
def _survey(t: ptr32):
    """Note the time and, if the cells can be judged, find the extremes of each group and of all."""
    cell = t[CELL_COUNT]  # viper keeps its first two locals in registers
    t[ELAPSED_US] = (t[NOW_US] - t[LAST_US]) & CLOCK_MASK
    t[LAST_US] = t[NOW_US]
    t[CELLS_FRESH] = 0
    if not t[MEASURED]:
        return
    t[FIRST_LATCH] = t[FIRST_LATCH_MEASURED]
    if t[WIRE_OPEN] | t[BLEEDING]:
        return
    t[CELLS_FRESH] = 1

    max_uv = 0
    min_uv = IDLE
    while cell:
        cell -= 1
        cell_uv = t[cell]  # CELL_UV is 0
        if cell_uv > max_uv:
            max_uv = cell_uv
        if cell_uv < min_uv:
            min_uv = cell_uv
        if not cell - GROUP_CELLS:
            t[UPPER_MAX_UV] = max_uv
            t[UPPER_MIN_UV] = min_uv
            max_uv = 0
            min_uv = IDLE
    t[LOWER_MAX_UV] = max_uv
    t[LOWER_MIN_UV] = min_uv
    t[MAX_UV] = max_uv if max_uv > t[UPPER_MAX_UV] else t[UPPER_MAX_UV]
    t[MIN_UV] = min_uv if min_uv < t[UPPER_MIN_UV] else t[UPPER_MIN_UV]


@micropython.viper
def _follow_cells(t: ptr32):
    """Keep each cell's reading, follow the cells that tripped, and compare VM and CHSE with VDD."""
    cell = t[CELL_COUNT]
    if t[CELLS_FRESH]:
        over = t[OVER_CELLS] if t[t[OVER_LATCH] + LATCH_WORD] else 0
        under = t[UNDER_CELLS] if t[t[UNDER_LATCH] + LATCH_WORD] else 0
        max_uv = 0
        min_uv = IDLE
        total_uv = 0
        while cell:
            cell -= 1
            cell_uv = t[CELL_UV + cell]
            t[JUDGED_UV + cell] = cell_uv
            total_uv += cell_uv
            bit = 1 << cell
            if cell_uv > t[OVER_UV]:
                over |= bit
            elif cell_uv < t[UNDER_UV]:
                under |= bit
            if over & bit and cell_uv > max_uv:
                max_uv = cell_uv
            if under & bit and cell_uv < min_uv:
                min_uv = cell_uv
        t[OVER_CELLS] = over
        t[OVER_MAX_UV] = max_uv
        t[UNDER_CELLS] = under
        t[UNDER_MIN_UV] = min_uv
        t[VDD_UV] = total_uv

    offset_uv = ZERO_UV - t[VDD_UV]
    t[VM_X10_OVER_VDD_UV] = 10 * (t[VM_UV] - ZERO_UV) + offset_uv
    t[VM_X5_OVER_VDD_UV] = 5 * (t[VM_UV] - ZERO_UV) + offset_uv
    t[CHSE_X5_OVER_VDD_UV] = 5 * (t[CHSE_UV] - ZERO_UV) + offset_uv


@micropython.viper
def _step_latches(t: ptr32):
    """Run every listening rule's tests and timer, and fire those that are due."""
    test = 0
    wake_us = IDLE
    status = 0
    latch = t[FIRST_LATCH]
    while latch:
        rule = t[latch + LATCH_RULE]
        while rule:
            test = t[rule]  # RULE_TEST is 0, and so are TEST_SLOT and LATCH_WORD
            while test >> 1:  # until FAILS or HOLDS
                # The shift gives -1 if the slot is above the level, else 0: faster than a branch.
                test = t[((t[test + TEST_LEVEL] - t[t[test]]) >> 30) + test + TEST_OTHERWISE]

            if not test:
                t[rule + RULE_LEFT_US] = IDLE
                rule = t[rule + RULE_NEXT]
                continue

            left_us = t[rule + RULE_LEFT_US]
            left_us = t[rule + RULE_DELAY_US] if left_us == IDLE else left_us - t[ELAPSED_US]
            if left_us > 0:
                if left_us < wake_us:
                    wake_us = left_us
            elif t[t[rule + RULE_GATE]]:
                t[latch] = t[rule + RULE_WORD]
                rule = t[rule + RULE_THEN]
                t[latch + LATCH_RULE] = rule
                while rule:
                    t[rule + RULE_LEFT_US] = IDLE
                    rule = t[rule + RULE_NEXT]
                wake_us = 0  # other rules may depend on this latch
                break
            else:
                left_us = 0  # due, once a reading confirms it
            t[rule + RULE_LEFT_US] = left_us
            rule = t[rule + RULE_NEXT]
        status |= t[latch]
        latch = t[latch + LATCH_NEXT]

    if status & VM_DOWN:
        status &= ~VM_UP
    t[STATUS] = status
    t[CO_ON] = 0 if status & CO_OFF else 1
    t[DO_ON] = 0 if status & DO_OFF else 1
    t[WAKE_US] = wake_us


@micropython.viper
def _balance(t: ptr32):
    """Bleed the odd cells, measure, bleed the even cells, measure, while any cell wants it."""
    wanted = (t[STATUS] >> FIRST_WANT_BIT) & _GROUP_MASK
    bleeding = 0
    if t[STATUS] & NO_BLEED or not wanted:
        t[PHASE_CELLS] = 0
    else:
        left_us = t[PHASE_LEFT_US] - t[ELAPSED_US]
        if not t[PHASE_CELLS]:
            t[PHASE_CELLS] = _ODD_CELLS
            t[PHASE_MEASURING] = 0
            left_us = t[BLEED_US]
        elif left_us <= 0:
            if t[PHASE_MEASURING]:
                t[PHASE_CELLS] ^= _GROUP_MASK
            t[PHASE_MEASURING] ^= 1
            left_us = t[MEASURE_US] if t[PHASE_MEASURING] else t[BLEED_US]
        t[PHASE_LEFT_US] = left_us
        if left_us < t[WAKE_US]:
            t[WAKE_US] = left_us
        if not t[PHASE_MEASURING]:
            bleeding = wanted & t[PHASE_CELLS]
    if bleeding != t[BLEEDING]:
        t[BLEEDING] = bleeding
        t[WAKE_US] = 0
