"""How `analyze` ends when it is interrupted, or cannot print."""

import os
import signal
import subprocess
from pathlib import Path

import psutil
import pytest

from cardiostream.app.commands.analyze import stem_of
from tests.support import COMMAND, cli

SHORT, LONG = "sim://sinus?seconds=5", "sim://sinus?seconds=600000"


@pytest.mark.parametrize(
    ("send", "number", "status"), [(os.killpg, signal.SIGINT, 130), (os.kill, signal.SIGTERM, -signal.SIGTERM)]
)
def test_a_signal_ends_every_job_at_once_and_quietly(send, number, status):
    command = [*COMMAND, "analyze", SHORT, LONG, LONG, LONG, "--only", "beats", "--jobs", "2"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, start_new_session=True) as engine:
        engine.stdout.readline()
        workers = psutil.Process(engine.pid).children()
        send(engine.pid, number)
        try:
            # The pipes close only when the workers are gone too.
            errors = engine.communicate(timeout=20)[1]
        except subprocess.TimeoutExpired:
            os.killpg(engine.pid, signal.SIGKILL)
            raise
    assert (len(workers) >= 2, engine.returncode, errors) == (True, status, b"")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_standard_output_is_one_line():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*COMMAND, "analyze", SHORT, "--only", "beats"], stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 1
    assert done.stderr.splitlines() == [
        b"error: cannot print the summary: No space left on device; send standard output elsewhere"
    ]


def test_a_name_outside_the_code_page_is_escaped(tmp_path):
    command = [*COMMAND, "analyze", SHORT, "--only", "beats", "--out", tmp_path / "心"]
    assert rb"\u5fc3" in subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})


def test_out_must_be_a_folder(tmp_path):
    (taken := tmp_path / "taken").touch()
    done = cli("analyze", SHORT, "--out", taken)
    assert (done.returncode, done.stderr) == (2, f"error: --out {taken} is a file: name a folder\n")


def test_a_script_gives_a_name_that_windows_allows():
    assert stem_of("sim://sinus:10,vf?seconds=20") == "sinus_10,vf"
