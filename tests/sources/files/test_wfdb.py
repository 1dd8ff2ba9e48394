import functools
import http.server
import threading

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from cardiostream.sources import open_recording
from cardiostream.stream.errors import InputError, UsageError
from tests.recordings import Read, wave

MV = wave(1000)


def write(folder, name, columns, names=("II",), fmt="16"):
    count = len(names)
    options = {"fmt": [fmt] * count, "adc_gain": [1000] * count, "baseline": [0] * count, "write_dir": str(folder)}
    wfdb.wrsamp(name, 250, ["mV"] * count, list(names), np.column_stack(columns), **options)
    return folder / f"{name}.hea"


@pytest.mark.parametrize("name", ["cudb/cu01", "mitdb/114", "icu-alarms/a161l", "ptbdb/s0010_re", "twadb/twa70"])
def test_real_records_read_as_the_wfdb_package_reads_them(data, name):
    read = Read(data / name, block_s=7.3)
    found = np.hstack([read[signal] for signal in read.signals])
    np.testing.assert_array_equal(found, wfdb.rdrecord(str(data / name)).p_signal)
    assert read.recording.patient == name.split("/")[1]


@pytest.mark.parametrize("fmt", [8, 16, 24, 32, 61, 80, 160, 212, 310, 311])
@given(seed=st.integers(0, 99), each=st.integers(1, 3), skew=st.integers(0, 4), offset=st.sampled_from([0, 24]))
def test_any_bytes_in_any_format_read_as_the_wfdb_package_reads_them(tmp_path_factory, fmt, seed, each, skew, offset):
    folder, skew = tmp_path_factory.getbasetemp(), 0 if fmt == 8 else skew
    words = np.frombuffer(np.random.default_rng(seed).bytes(offset + 1200), "<u4")
    # Format 311 leaves two bits unused.
    (words >> 2 if fmt == 311 else words).tofile(folder / "r.dat")
    lines = [
        f"r.dat {fmt}x{each}+{offset} 100(7)/NU 0 0 3 0 0 PLETH",
        f"r.dat {fmt}:{skew}+{offset} 50/NU 0 0 -2 0 0 RESP",
    ]
    (folder / "r.hea").write_text("\n".join(["r 2 100 60", *lines]) + "\n")
    expected = wfdb.rdrecord(str(folder / "r"), smooth_frames=False).e_p_signal
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cardiostream.sources.files.wfdb.record.PIECE_VALUES", 23)
        read = Read(folder / "r").check("ppg", 100 * each, expected[0])
    np.testing.assert_allclose(read["other"][: 60 - skew, 0], expected[1][: 60 - skew])


def test_flac(tmp_path):
    Read(write(tmp_path, "r", [MV, -MV], ["I", "II"], fmt="516")).check("ecg", 250, np.c_[MV, -MV])


def test_segments_with_a_layout_and_a_hole(tmp_path):
    write(tmp_path, "s1", [MV, -MV], ["II", "V"])
    write(tmp_path, "s2", [MV], ["V"], fmt="212")
    (tmp_path / "lay.hea").write_text("lay 2 250 0\n~ 0 1/mV 16 0 0 0 0 II\n~ 0 1/mV 16 0 0 0 0 V\n")
    (tmp_path / "r.hea").write_text("r/4 2 250 2100\nlay 0\ns1 1000\n~ 100\ns2 1000\n")
    expected = np.c_[np.r_[MV, [np.nan] * 1100], np.r_[-MV, [np.nan] * 100, MV]]
    for path in (tmp_path / "r", tmp_path):
        Read(path).check("ecg", 250, expected)
    (tmp_path / "fixed.hea").write_text("fixed/2 1 250 2000\ns2 1000\ns2 1000\n")
    Read(tmp_path / "fixed").check("ecg", 250, np.r_[MV, MV])


def test_a_record_of_annotations_alone_is_beats(data):
    beats, marks = Read(data / "afdb" / "07859").events, wfdb.rdann(str(data / "afdb" / "07859"), "qrs")
    np.testing.assert_allclose([beat.r for beat in beats], marks.sample / 250)


def test_truncated_and_missing_signal_files(tmp_path):
    header, samples = write(tmp_path, "r", [MV]), tmp_path / "r.dat"
    samples.write_bytes(samples.read_bytes()[:1001])
    assert "ends at 2.0 s of 4.0 s" in Read(header).check("ecg", 250, MV[:500]).warnings[0]
    samples.unlink()
    with pytest.raises(InputError, match=r"r\.dat is missing"):
        open_recording(header)
    header.write_text("r 1 250\n../r.dat 16\n")
    with pytest.raises(InputError, match="outside its folder"):
        open_recording(header)


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A PhysioNet on loopback. Gives the paths that were asked for."""
    asked = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def do_GET(self):
            asked.append(self.path)
            if self.path.endswith("cut.dat"):
                self.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Length: 2000\r\n\r\nshort")
            else:
                super().do_GET()

    (page := tmp_path / "content" / "db").mkdir(parents=True)
    (page / "index.html").write_text("<p>Published: 1999. Version: 1.0.2</p>")
    (files := tmp_path / "files" / "db" / "1.0.2").mkdir(parents=True)
    for name in ("r", "cut"):
        write(files, name, [MV])
    server = http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    monkeypatch.setenv("CARDIOSTREAM_PHYSIONET", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("CARDIOSTREAM_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "*")
    yield asked
    server.shutdown()
    server.server_close()


def test_physionet_is_downloaded_once(mirror):
    assert Read("physionet://db/r").check("ecg", 250, MV).recording.patient == "r"
    assert mirror == ["/content/db/", "/files/db/1.0.2/r.hea", "/files/db/1.0.2/r.dat"]
    Read("physionet://db/r"), Read("physionet://db/1.0.2/r.hea")
    assert len(mirror) == 3


def test_physionet_failures_leave_nothing_in_the_cache(mirror, tmp_path):
    for address, cause in (("db/none", "no such record"), ("none/r", "no database"), ("db/cut", "broke off")):
        with pytest.raises(InputError, match=cause):
            open_recording(f"physionet://{address}")
    assert [path.name for path in (tmp_path / "cache").rglob("*") if path.is_file()] == ["cut.hea"]
    with pytest.raises(UsageError, match="physionet://cudb/cu01"):
        open_recording("physionet://db/../r")


def test_only_a_line_end_ends_a_comment(tmp_path):
    (tmp_path / "r.dat").write_bytes(np.arange(500, dtype="<i2").tobytes())
    (tmp_path / "r.hea").write_bytes("# and so on… to the end\nr 1 250\nr.dat 16 1000 16 0 0 0 0 II\n".encode("cp1252"))
    Read(tmp_path / "r.hea").check("ecg", 250, np.arange(500) / 1000, "mV")
