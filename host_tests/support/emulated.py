"""The firmware on the emulated RP2040, with ways to get in its way."""

from cellguard_tools import Inputs, boards
from cellguard_tools.files.shipped import start_scripts
from cellguard_tools.parts.configure import configure
from cellguard_tools.targets.rp2040 import Rp2040Target
from support.steps import REST_V

CO_GPIO, DO_GPIO = 2, 3
HANG_GPIO = 23  # not on the Pico's header, so no board uses it

# main.py as shipped, with a spare pin that hangs the processor.
_MAIN = f"""
import machine

def hang(pin):
    interrupts = machine.disable_irq()
    while pin.value():
        pass
    machine.enable_irq(interrupts)

machine.Pin({HANG_GPIO}, machine.Pin.IN).irq(hang, machine.Pin.IRQ_RISING, hard=True)
"""
SABOTAGE = {"main.py": _MAIN.encode() + start_scripts()["main.py"]}


def boot(part, *, start=None, extra_files=None, before_boot=None, **settings):
    configured = configure(part, None, settings)
    inputs = Inputs((REST_V,) * configured.cells).changed(**(start or {}))
    return Rp2040Target(
        configured, boards.load("pico-adc"), inputs, extra_files=extra_files, before_boot=before_boot
    )


def rising_edges(pico, gpio):
    """A list that gains the time of each rise of the pin, however brief."""
    times_ns = []
    pico.on_edge(gpio, lambda: pico.is_high(gpio) and times_ns.append(pico.now_ns))
    return times_ns
