"""Coming back after a link fails."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import NoReturn

FIRST_RETRY_S = 0.1
# Short, because every second without samples is a second without advice.
LONGEST_RETRY_S = 0.3
# A link that fails sooner than this after coming up keeps its back-off.
_SOUND_AFTER_S = 2.0


class Link:
    """Reports each change between up and down once."""

    def __init__(self, say: Callable[..., None]) -> None:
        self._say = say
        self._is_up: bool | None = None

    def up(self, message: str) -> None:
        if not self._is_up:
            self._is_up = True
            self._say("up", message)

    def down(self, message: str) -> None:
        if self._is_up is not False:
            self._is_up = False
            self._say("down", message)

    async def keep(self, connection: Callable[[], Awaitable[None]]) -> NoReturn:
        """Run `connection`, which calls `up` and ends with an `OSError`, again and again with back-off.

        The back-off runs from the start of an attempt, so one that itself waits for the link is never paused.
        """
        retry_s = FIRST_RETRY_S
        while True:
            began = time.monotonic()
            try:
                await connection()
            except OSError as error:
                was_sound = self._is_up and time.monotonic() - began > _SOUND_AFTER_S
                retry_s = FIRST_RETRY_S if was_sound else min(2 * retry_s, LONGEST_RETRY_S)
                self.down(f"{error}; trying again")
            await asyncio.sleep(max(began + retry_s - time.monotonic(), 0))
