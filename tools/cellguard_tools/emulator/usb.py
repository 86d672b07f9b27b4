"""The host's end of the emulated Pico's USB serial port."""

from collections import deque
from typing import Any

_CONTROL_ENDPOINT = 0


class UsbSerial:
    def __init__(self, device: Any) -> None:
        self.received = bytearray()
        self._unsent: deque[int] = deque()
        self._cdc, controller = device.cdc, device.mcu.usb_ctrl
        self._cdc.on_serial_data = self.received.extend
        self._answer_read, controller.on_endpoint_read = controller.on_endpoint_read, self._on_read
        self._held_read: tuple[int, int] | None = None
        self._finish_transfer = controller._indicate_buffer_ready
        controller._indicate_buffer_ready = self._on_transfer
        self._unread_endpoints: list[int] | None = None

    def send(self, data: bytes) -> None:
        """Queue bytes, which arrive as soon as the chip asks for them."""
        self._unsent.extend(data)
        if self._held_read:
            self._on_read(*self._held_read)

    def _on_read(self, endpoint: int, size_bytes: int) -> None:
        while self._unsent and not self._cdc.tx_fifo.full:
            self._cdc.send_serial_byte(self._unsent.popleft())
        if endpoint != _CONTROL_ENDPOINT:
            # Answering at once with nothing, over and over, would take most of the run time.
            self._held_read = (endpoint, size_bytes) if self._cdc.tx_fifo.empty else None
            if self._held_read:
                return
        self._answer_read(endpoint, size_bytes)

    @property
    def unsent_bytes(self) -> int:
        return len(self._unsent)

    def host_reads(self, reads: bool) -> None:
        """A host that does not read leaves the chip's packet unacknowledged."""
        waiting = self._unread_endpoints or []
        self._unread_endpoints = None if reads else waiting
        for endpoint in waiting if reads else ():
            self._finish_transfer(endpoint, False)

    def set_port_open(self, is_open: bool) -> None:
        self._cdc.set_control_lines(dtr=is_open, rts=is_open)

    def _on_transfer(self, endpoint: int, to_chip: bool) -> None:
        if self._unread_endpoints is None or to_chip or endpoint == _CONTROL_ENDPOINT:
            self._finish_transfer(endpoint, to_chip)
        else:
            self._unread_endpoints.append(endpoint)

    def forget_transfers(self) -> None:
        self._held_read = self._unread_endpoints = None
