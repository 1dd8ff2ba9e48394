"""The host of a spread run, on real shards in this process that die when told to."""

import asyncio
import gc
import pickle

import pytest

from cardiostream.app.config import Config
from cardiostream.app.scale import shard, spread
from cardiostream.stream import Gap
from cardiostream.stream.events.shock import ShockAdvice
from cardiostream.stream.live.runner import LiveRunner
from tests.stream.toys import Advisor, Scripted, block_of, signal_of, until
from tests.support import Collect, chain, of_type

ECG = signal_of("ecg")
CONFIG = Config(silence_s=99, operators={"advisor": {"use": "tests.stream.toys:Advisor"}})


class Mortal:
    def __init__(self):
        self.shard, self.may_start = None, True

    async def start(self, wants, several_patients):
        await until(lambda: self.may_start)
        self.shard = shard.Shard(CONFIG, wants, several_patients)

    async def exchange(self, sent_at, messages):
        await asyncio.sleep(0)
        if self.shard is None:
            raise EOFError
        return pickle.loads(pickle.dumps(self.shard.exchange(sent_at, pickle.loads(pickle.dumps(messages)))))

    async def stop(self):
        self.shard = None


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(spread, "RESTART_WAIT_S", 0.01)
    monkeypatch.setattr(gc, "freeze", lambda: None)


async def run(script, seen, *workers):
    graph = chain(Advisor())(Scripted(script))
    graph.add(seen)
    await LiveRunner(graph, silence_s=99, host=spread.SpreadHost(workers)).run()
    return [(event.t, event.advice[0]) for event in of_type(seen.events, ShockAdvice)]


def advised(seen, count):
    return until(lambda: len(of_type(seen.items, ShockAdvice)) >= count)


def lost(seen, count):
    return until(lambda: sum(getattr(item, "state", "") == "down" for item in seen.items) >= count)


async def test_a_patient_who_leaves_and_returns_at_once_is_advised_again():
    async def script(feed):
        for _ in range(2):
            inlet = feed.open("patient", [ECG])
            inlet.put(block_of(ECG, 0, 2))
            await advised(seen, 2)
            inlet.close()

    seen = Collect()
    assert await run(script, seen, Mortal()) == [(1, "s"), (2, "s")] * 2


async def test_the_only_worker_may_die_twice_and_what_it_missed_is_a_gap():
    async def script(feed):
        inlet = feed.open("patient", [ECG])
        for deaths, t in ((1, 0), (2, 4)):
            inlet.put(block_of(ECG, t, t + 2))
            await advised(seen, t + 2)
            worker.shard, worker.may_start = None, False
            await lost(seen, deaths)
            inlet.put(block_of(ECG, t + 2, t + 4))
            worker.may_start = True
            await advised(seen, t + 4)

    seen, worker = Collect(), Mortal()
    assert await run(script, seen, worker) == list(enumerate("ssuussuu", 1))
    assert [(gap.start, gap.end) for gap in of_type(seen.events, Gap)] == [(2, 4.01), (6, 8.01)]


async def test_when_all_workers_die_the_first_to_return_takes_the_patient():
    async def script(feed):
        inlet = feed.open("patient", [ECG])
        inlet.put(block_of(ECG, 0, 2))
        await advised(seen, 2)
        for worker in workers:
            worker.shard, worker.may_start = None, False
        await until(lambda: not any(place.alive for place in host._places))
        waits_for = host._patients["patient"].place.worker
        next(worker for worker in workers if worker is not waits_for).may_start = True
        await until(lambda: any(getattr(item, "state", "") == "up" for item in seen.items))
        inlet.put(block_of(ECG, 2, 4))

    seen, workers = Collect(), (Mortal(), Mortal())
    host, graph = spread.SpreadHost(workers), chain(Advisor())(Scripted(script))
    graph.add(seen)
    await LiveRunner(graph, silence_s=99, host=host).run()
    assert [(e.t, e.advice) for e in of_type(seen.events, ShockAdvice)] == [(t, "shock") for t in (1, 2, 3, 4)]
