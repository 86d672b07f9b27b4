"""A circuit's parts, as a Markdown table."""

from cellguard_tools.schematic.block import Block, references

_KINDS = {"resistor": "Resistor", "capacitor": "Capacitor"}


def markdown(name: str, blocks: list[Block]) -> str:
    rows: dict[tuple[str, str], list[tuple[str, int]]] = {}
    for block, named in zip(blocks, references(blocks), strict=True):
        for part, reference in zip(block.parts, named, strict=True):
            what = f"{_KINDS[part.kind]}, {part.shown}" if part.kind in _KINDS else part.shown
            rows.setdefault((what, part.note), []).append((reference, block.repeat))
    lines = [
        f"# Parts of {name}",
        "",
        "Written by `cellguard schematic`, "
        "with [schematic.svg](schematic.svg). This circuit has been simulated in part",
        "and has not been built. Resistors are 1 % unless noted. Add 100 nF at each IC's supply pin.",
        "",
        "| References | Count | Part | Needs |",
        "|---|---|---|---|",
    ]
    for (what, note), uses in sorted(rows.items(), key=lambda row: row[1][0][0].rstrip("0123456789")):
        named = [reference + (f" × {repeat}" if repeat > 1 else "") for reference, repeat in uses]
        lines.append(f"| {', '.join(named)} | {sum(repeat for _, repeat in uses)} | {what} | {note} |")
    return "\n".join(lines) + "\n"
