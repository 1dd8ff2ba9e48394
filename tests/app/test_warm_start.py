"""Loading or compiling code for a patient would stall every other bed, so `prepare` must do it all."""

import subprocess
import sys

import pytest

from cardiostream.app import Monitor, ready
from cardiostream.app.analyses.wiring import Wiring
from cardiostream.stream import Channel, GraphError, Signal

PROGRAM = """
import sys
from numba.core.dispatcher import Dispatcher
from cardiostream.app import Monitor
from cardiostream.sources import Arrays
from cardiostream.sources.simulator import simulate

made = simulate("sinus:70,af:60,vf:12", 142, seed=1, leads="frank", rate_hz=1000, ppg=2, acc=True)
made.ecg[50000:50400] = made.ppg[3000:3030] = float("nan")
rates = {"ecg": 1000, "ppg": made.ppg_rate_hz, "acc": made.ppg_rate_hz}
monitor = Monitor(Arrays(rates, ecg=made.ecg, ppg=made.ppg, acc=made.acc))
monitor.prepare()
before = set(sys.modules)
loads, load = [], Dispatcher.compile
Dispatcher.compile = lambda self, signature: loads.append(self.__name__) or load(self, signature)
kinds = {each.type for each in monitor.replay()}
assert {"shock_outcome", "pulse_rri", "af", "qt", "twa"} <= kinds, kinds
assert not loads, loads
late = [name for name in set(sys.modules) - before if name.startswith(("cardiostream.operators", "scipy", "sklearn"))]
assert not late, late
"""


def test_nothing_is_compiled_or_imported_after_prepare():
    result = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("only", ready.ANALYSES)
def test_prepare_loads_every_analysis_that_one_brings_in(only, monkeypatch):
    prepared, wired, wire = set(), set(), Wiring.analysis
    monkeypatch.setattr(ready, "_module", prepared.add)
    monkeypatch.setattr(Wiring, "analysis", lambda self, name: wired.add(name) or wire(self, name))
    (monitor := Monitor(only=only)).prepare()
    for role, rate_hz in (("ecg", 1000), ("ppg", 125), ("rr", 0)):
        try:
            monitor.for_signals((Signal(role, rate_hz, (Channel(role, role),)),))
        except GraphError:
            continue
    assert only in wired
    assert wired <= prepared
