"""Stimulus files and real logs: tables of timed inputs. docs/stimulus.md and docs/logs.md have the formats.

source -> table (with names and layout) -> gather (with fields and clock) -> reader -> recording, account
"""

from cellguard_tools.stimulus.layout import with_fields
from cellguard_tools.stimulus.reader import read
from cellguard_tools.stimulus.recording import Recording
from cellguard_tools.stimulus.wishes import Wishes

__all__ = ["Recording", "Wishes", "read", "with_fields"]
