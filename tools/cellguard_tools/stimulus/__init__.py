"""Stimulus files: CSV tables of timed inputs. docs/stimulus.md has the format."""

from cellguard_tools.stimulus.reader import Stimulus, read

__all__ = ["Stimulus", "read"]
