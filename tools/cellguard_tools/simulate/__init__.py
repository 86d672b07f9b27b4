"""The closed loop: a pack, its FETs, a load and a charger. docs/simulation.md has the models."""
