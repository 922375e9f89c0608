"""Closing connections whose client has stalled. Uvicorn times only the gaps between requests."""

import asyncio
from collections.abc import Hashable

import h11
from uvicorn.protocols.http.h11_impl import H11Protocol


def closing_when_stalled(seconds: float) -> type[H11Protocol]:
    """A connection goes once two looks, so many seconds apart, find it stuck at one point."""

    class Watched(H11Protocol):
        _reads = _drains = 0

        def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
            super().connection_made(transport)
            self._look(None)

        def connection_lost(self, exc: Exception | None) -> None:
            self._timer.cancel()
            super().connection_lost(exc)

        def data_received(self, data: bytes) -> None:
            self._reads += 1
            super().data_received(data)

        def resume_writing(self) -> None:
            self._drains += 1
            super().resume_writing()

        def _waiting_point(self) -> Hashable:
            """None while it is the service that keeps the client waiting."""
            if unsent := self.transport.get_write_buffer_size():
                return "reply", self.cycle, self._drains, unsent
            if self.conn.their_state is h11.IDLE:  # headers that trickle in earn no more time
                return "headers", self.cycle
            if self.conn.their_state is h11.SEND_BODY and not self.flow.read_paused:
                return "body", self._reads
            return None

        def _look(self, before: Hashable) -> None:
            point = self._waiting_point()
            if point is not None and point == before:
                self.transport.abort()
            else:
                self._timer = self.loop.call_later(seconds, self._look, point)

    return Watched
