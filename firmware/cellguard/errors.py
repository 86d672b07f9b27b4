"""The firmware's own errors."""


class SettingError(ValueError):
    """A part, cell count or setting that cannot be used. The message says why."""


class RequestError(Exception):
    """A request that is refused. The message says why."""
