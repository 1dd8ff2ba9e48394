import math

import numpy as np
import pytest

from cardiostream.app import Monitor
from cardiostream.app.time_range import TimeRange
from cardiostream.sources import Arrays, open_recording
from cardiostream.stream import Block, InputError
from tests.support import cli, read_events

RATES_HZ = {"ecg": 250, "ppg": 64}


@pytest.mark.parametrize("block_s", [0.1, 7.0, 100.0])
@pytest.mark.parametrize(("start_s", "end_s"), [(0, 5), (12.5, 31), (50, math.inf), (50, 99)])
def test_each_signal_gives_exactly_its_part(start_s, end_s, block_s):
    whole = {role: np.arange(60.0 * rate_hz) for role, rate_hz in RATES_HZ.items()}
    part = TimeRange(Arrays(RATES_HZ, **whole), start_s, end_s)
    assert part.duration_s == min(end_s, 60) - start_s
    for role, rate_hz in RATES_HZ.items():
        blocks = [item for item in part.read(block_s) if isinstance(item, Block) and item.signal.name == role]
        assert [block.start for block in blocks] == [0, *(block.stop for block in blocks[:-1])]
        samples = np.concatenate([block.samples[:, 0] for block in blocks])
        assert np.array_equal(samples, whole[role][int(start_s * rate_hz) : int(min(end_s, 60) * rate_hz)])


def test_a_series_of_beats_is_cut_too(tmp_path):
    (tmp_path / "rr.csv").write_text("rr (ms)\n" + "800\n" * 600)
    part = TimeRange(open_recording(tmp_path / "rr.csv"), 100.2, 290)
    times = [item.r for item in part.read() if item.type == "beat"]
    assert (times[0], times[-1]) == pytest.approx((0.6, 189.4))
    assert [event.end for event in Monitor(part, only="af").replay() if event.type == "af"] == [120, 180]


def test_a_start_past_the_end_is_refused():
    with pytest.raises(InputError, match="it ends at 0:10"):
        TimeRange(Arrays(250, ecg=np.zeros(2500)), 10, math.inf)


def test_analyze_takes_the_range_as_a_clock_time(tmp_path):
    done = cli("analyze", "sim://arrest", "--only", "shock", "--start", "1:44", "--end", 112, "--out", tmp_path)
    advice = read_events(tmp_path / "arrest.jsonl", "shock_advice")
    assert (len(advice), advice[-1]["advice"]) == (8, "shock")
    assert "Times count from 1:44" in done.stdout
    assert cli("analyze", "x.edf", "--start", "noon").returncode == 2


def test_a_range_that_ends_in_a_hole_ends_in_a_gap():
    class Broken(Arrays):
        def read(self, block_s=1.0):
            return (block for block in super().read(1.0) if not 10 < block.t <= 40)

    events = list(Monitor(TimeRange(Broken(250, ecg=np.zeros(15_000)), 5, 20), only="shock").replay())
    assert [(event.start, event.end) for event in events if event.type == "gap"] == [(5, 15)]
    assert [event.t for event in events if event.type == "shock_advice"] == [*range(1, 16)]
