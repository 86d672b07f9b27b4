"""Stimulus files: CSV tables of timed inputs. docs/stimulus.md has the format."""

from cellguard_tools.stimulus.reader import Stimulus, read, with_fields

__all__ = ["Stimulus", "read", "with_fields"]
