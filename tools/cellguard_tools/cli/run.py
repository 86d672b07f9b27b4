"""`cellguard run`."""

from pathlib import Path
from typing import Annotated

import typer

from cellguard.settings import Settings
from cellguard_tools import report, stimulus
from cellguard_tools.cli import console, options
from cellguard_tools.cli.pictures import Pictures
from cellguard_tools.configure import configure
from cellguard_tools.errors import BadInputError
from cellguard_tools.playback import play
from cellguard_tools.targets import Rig

# The inputs that only some parts have, and their pins.
_PINS = {"temp_c": "temp0", "temp0_c": "temp0", "temp1_c": "temp1", "chse_v": "chse"} | {
    pin: pin for pin in ("ctlc", "ctld", "doin", "bali")
}


def run(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A stimulus file (CSV).")],
    part: Annotated[
        str | None, typer.Option(metavar="NAME", help="The part to be; `cellguard parts` lists them.")
    ] = None,
    cells: options.Cells = None,
    changes: options.Changes = None,
    target: options.Target = "host",
    board: options.Board = None,
    port: options.Port = None,
    gain_error: options.GainError = 0,
    noise: options.Noise = False,
    seed: options.Seed = None,
    as_json: options.Json = False,
    all_pins: options.AllPins = False,
    plot: options.Plot = None,
    vcd: options.Vcd = None,
) -> None:
    """Apply a stimulus file to the pins and report what the outputs did."""
    if part is None:
        raise BadInputError("run needs a part, such as --part FH8254-A; `cellguard parts` lists them")
    rig, pictures = Rig(target, board, gain_error, port, options.noise_seed(noise, seed)), Pictures(plot, vcd)
    cells, others = options.parse(cells, changes)
    settings = configure(part, cells, others)
    source = stimulus.read(file, cells=settings.cells, shunt_mohm=settings.shunt_mohm)
    if cells not in (None, source.cells):
        raise BadInputError(
            f"{file} has {source.cells} cell columns but --cells is {cells}; leave --cells out"
        )
    if source.cells not in settings.part.cells:
        raise BadInputError(
            f"{file} has {source.cells} cell columns but {settings.part.name} watches "
            f"{settings.part.cell_counts()} cells; a lone cell_v column stands for all of them"
        )
    settings = configure(part, source.cells, others)
    _warn_of_idle_columns(file, source, settings)

    end_us = source.rows[-1].t_us
    heading = f"{settings.part.name}, {settings.cells} cells, on {rig}"
    with (
        console.progress("Playing", wanted=not rig.virtual) as show_progress,
        rig.start(settings, source.rows[0].inputs) as protector,
    ):
        events = pictures.keeping(play(protector, source.rows, lambda t_us: show_progress(t_us / end_us)))
        if as_json:
            console.print_lines(report.json_lines(events, all_pins=all_pins))
        else:
            print(heading)
            console.print_styled(report.timeline(events, end_us))
    pictures.write(f"{file.name}: {heading}", settings, source.rows)


def _warn_of_idle_columns(file: Path, source: stimulus.Stimulus, settings: Settings) -> None:
    pinless = [
        title
        for name, title in source.used_columns.items()
        if name in _PINS and _PINS[name] not in settings.pins
    ]
    for what, titles in (
        ("unknown columns", source.ignored_columns),
        (f"inputs that {settings.part.name} lacks", pinless),
    ):
        if titles:
            console.tell(f"cellguard: warning: {file}: ignoring {what}: {', '.join(titles)}")
