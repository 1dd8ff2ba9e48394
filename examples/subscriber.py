"""A subscriber to the dashboard's WebSocket: each bed's advice and alarms, as they change.

cardiostream demo --no-browser &
python subscriber.py http://127.0.0.1:8750
"""

import asyncio
import contextlib
import os
import sys
import time
from typing import Any

import aiohttp

# A frozen engine or a pulled cable closes nothing, so a quiet connection is tested with a ping.
HEARTBEAT_S = 2.0
RETRY_S = 1.0
FRESH_FOR_S = 2.0


def age_s(event: dict[str, Any]) -> float:
    """Since its newest sample reached the engine. On another machine, keep the clocks together, as NTP does."""
    return abs(time.time() - event["wall"]) + (event["latency_ms"] or 0) / 1000


def show(event: dict[str, Any], advice: dict[str, str]) -> None:
    """`advice` is the last of each patient. Types that we do not know are ignored, since more may be added."""
    patient = event["patient"]
    # The engine sends no stale advice, but the network or our own socket may have held it since.
    if event["type"] == "shock_advice" and event["advice"] != "undecided" and age_s(event) > FRESH_FOR_S:
        event = event | {"advice": "undecided", "reason": "it came too late, or the clocks differ"}
    if event["type"] == "shock_advice" and advice.get(patient) != event["advice"]:
        advice[patient] = event["advice"]
        print(f"{patient!r}: {event['advice']} ({event['reason']})", flush=True)
    elif event["type"] == "alarm":
        print(f"{patient!r}: alarm {event['alarm']} {'began' if event['active'] else 'ended'}", flush=True)


async def follow(url: str) -> None:
    token = os.environ.get("CARDIOSTREAM_DASHBOARD_TOKEN")
    async with aiohttp.ClientSession(headers={"Authorization": f"Bearer {token}"} if token else {}) as session:
        while True:
            # Each connection begins with the recent past and the active alarms, so nothing need be kept.
            advice: dict[str, str] = {}
            try:
                async with session.ws_connect(f"{url.rstrip('/')}/events", heartbeat=HEARTBEAT_S) as link:
                    async for message in link:
                        if message.type == aiohttp.WSMsgType.TEXT:
                            show(message.json(), advice)
                print("no connection, so no advice", flush=True)
            except aiohttp.ClientError as error:
                print(f"no connection, so no advice: {error}", flush=True)
            await asyncio.sleep(RETRY_S)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(follow(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
