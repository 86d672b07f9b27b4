"""A board's circuit, from its board.toml. One description gives the drawing, parts list and netlist."""
