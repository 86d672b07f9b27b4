"""Runs blocks of a board's schematic in ngspice. The semiconductors are generic, and the ICs behavioural."""

import re
import shutil
import subprocess

import pytest

from cellguard_tools import boards
from cellguard_tools.schematic import front_ends

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")

_MODELS = """
.model NPN NPN(IS=1e-14 BF=100 VAF=100 CJC=8p CJE=25p TF=0.5n TR=100n)
.model PNP PNP(IS=1e-14 BF=100 VAF=100 CJC=8p CJE=25p TF=0.5n TR=100n)
.model PHOTO NPN(IS=1e-14 BF=300 BR=1 CJC=20p CJE=20p TF=5n TR=3u)
.model DIODE D(IS=1e-14 RS=10)
.model SCHOTTKY D(IS=1e-6 RS=0.1 BV=100)
.model LED D(IS=1e-13 N=1.9 RS=2)
.model POWER VDMOS(VTO=3 KP=60 RD=2m RS=0.5m RG=2 CGS=8n CGDMAX=2n CGDMIN=0.2n CJO=1n IS=1e-11)
.model SMALL VDMOS(VTO=1.8 KP=0.3 RD=1 IS=1e-15)
.model SMALL_P VDMOS(PCHAN VTO=-1 KP=2 RD=0.1 IS=1e-15)
.model RELAY CSW(IT=1.5m IH=0.1m RON=10 ROFF=1e11)
.subckt amplifier plus minus out high low
Bout drive 0 V = (v(high) + v(low)) / 2 + (v(high) - v(low)) / 2 * tanh(3e4 * (v(plus) - v(minus)))
Rout drive out 10
Dhigh plus high DIODE
Dlow low plus DIODE
Cin plus 0 5p
.ends
.subckt opto anode cathode high low
Dled anode lit LED
Vlit lit cathode 0
Flight high base Vlit 0.00333
Qout high base low PHOTO
Rdark base low 1e9
.ends
.subckt relay anode cathode high low
Dled anode lit LED
Vlit lit cathode 0
Wout high low Vlit RELAY
.ends
.subckt reference anode cathode
Bshunt cathode anode I = 0.002 * ln(1 + exp(min((v(cathode, anode) - 2.5) / 0.001, 30)))
+ + 2 * uramp(v(cathode, anode) - 2.53)
.ends
"""
_ELEMENTS = {"resistor": "R", "capacitor": "C"}
_TRANSISTORS = {"npn": "Q NPN", "pnp": "Q PNP", "nfet": "M SMALL", "pfet": "M SMALL_P"}


def node(net):
    return (
        "0"
        if net == "GND"
        else "n_" + re.sub(r"\W", lambda odd: {"+": "p", "-": "m"}.get(odd[0], "_"), net).lower()
    )


class Circuit:
    """The blocks whose titles start so. Of the ICs, only the multiplexer's input diodes are in it."""

    def __init__(self, board, *titles, ntc_ohm=1e12):
        self._lines, self._ntc_ohm = [], ntc_ohm
        blocks = [block for block in front_ends.blocks(boards.load(board)) if block.title.startswith(titles)]
        assert all(any(block.title.startswith(title) for block in blocks) for title in titles)
        for number, block in enumerate(blocks):
            nodes = {
                at: node(net if isinstance(net, str) else f"b{number} {net[0]:g} {net[1]:g}")
                for at, net in block.nodes().items()
            }
            for part in block.parts:
                self._add_part(part, {pin: nodes[at] for pin, at in part.pins.items()})

    def add(self, kind, *nets_and_value):
        """Returns the element's name."""
        *nets, value = nets_and_value
        return self._element(kind, *map(node, nets), value)

    def drive(self, volts_by_net, against="GND"):
        return {net: self.add("V", net, against, volts) for net, volts in volts_by_net.items()}

    def steady(self, *wanted):
        """Each is a net, for its voltage, or a source, for the current that it gives."""
        texts = [f"-i({name})" if re.fullmatch(r"V\d+", name) else f"v({node(name)})" for name in wanted]
        return self._run("op", [f"let r{at} = {text}" for at, text in enumerate(texts)])

    def transient(self, step_s, end_s, signal, *measures):
        """`signal` is a net, or two for their difference. In a measure, it is called y."""
        nets = [signal] if isinstance(signal, str) else signal
        start = f"tran {step_s} {end_s}\nlet y = " + " - ".join(f"v({node(net)})" for net in nets)
        return self._run(start, [f"meas tran r{at} {measure}" for at, measure in enumerate(measures)])

    def _run(self, analysis, results):
        shown = [f"print r{at}" for at in range(len(results))]
        deck = ["test", _MODELS, ".options rshunt=1e13", *self._lines, ".control", analysis, *results, *shown]
        done = subprocess.run(
            ["ngspice", "-n", "-b"],
            input="\n".join([*deck, ".endc", ".end"]),
            capture_output=True,
            text=True,
            timeout=100,
        )
        # That last resort gives a circuit which is still on its way as if it had arrived.
        assert analysis != "op" or "Transient op" not in done.stdout + done.stderr
        values = dict(re.findall(r"(?m)^r(\d+) = (\S+)$", done.stdout))
        assert len(values) == len(results), done.stdout[-1500:] + done.stderr[-1500:]
        return [float(values[str(at)]) for at in range(len(results))]

    def _element(self, kind, *words):
        self._lines.append(" ".join([name := f"{kind}{len(self._lines)}", *map(str, words)]))
        return name

    def _add_part(self, part, nodes):
        pins = nodes.values()
        if part.kind in _ELEMENTS:
            self._element(_ELEMENTS[part.kind], *pins, part.value)
        elif part.kind == "ntc":
            self._element("R", *pins, self._ntc_ohm)
        elif part.kind == "diode":
            self._element("D", *pins, "SCHOTTKY")
        elif part.kind == "chip":
            for pin, at in nodes.items():
                if re.fullmatch(r"I\d+", pin) and at != "0":
                    self._element("D", at, node("3V3"), "DIODE")
        elif "gate" in nodes and part.value.endswith("harge FET"):
            self._element("M", *pins, "POWER")
        elif part.kind in _TRANSISTORS:
            letter, model = _TRANSISTORS[part.kind].split()
            self._element(letter, *pins, model)
        else:
            self._element(
                "X", *pins, *map(node, part.supplies), "reference" if part.kind == "zener" else part.kind
            )
