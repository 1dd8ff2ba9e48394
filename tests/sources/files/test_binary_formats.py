import binascii
import contextlib
import gzip
import struct
import tracemalloc

import edfio
import numpy as np
import pyedflib
import pytest
import pyxdf
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from cardiostream.sources import open_recording
from cardiostream.stream.errors import InputError
from tests.recordings import Read, table, wave

MV = wave(2500)
UV = np.rint(MV * 1000)


def write_edf(path):
    limits = {"physical_range": (-32768, 32767)}
    signals = [
        edfio.EdfSignal(UV, 250, label="ECG II", physical_dimension="uV", **limits),
        edfio.EdfSignal(UV[::5], 50, label="Pleth", **limits),
        edfio.EdfSignal(UV, 250, label="EEG Fpz-Cz", physical_dimension="uV", **limits),
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(1, None, "lights off")]).write(path)
    return path


def write_ishne(path, promised=2500):
    header = bytearray(522) + b"a comment"
    struct.pack_into("<iiii", header, 10, 9, promised, 522, 531)
    struct.pack_into("<37h", header, 156, 2, 6, 15, *[-9] * 22, 1000, 500, *[-9] * 10)
    struct.pack_into("<h", header, 272, 200)
    header[:10] = b"ISHNE1.0" + struct.pack("<H", binascii.crc_hqx(header[10:], 0xFFFF))
    path.write_bytes(header + np.c_[UV, UV].astype("<i2").tobytes())
    return path


def xdf_chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def xdf_stream(number, kind, nominal_hz, stamps, values, offset_s=0.0, unit="", every=1):
    about = f"<name>dev{number}</name><type>{kind}</type><channel_count>1</channel_count>"
    about += f"<nominal_srate>{nominal_hz}</nominal_srate><channel_format>float32</channel_format>"
    about += f"<desc><channels><channel><label>ch1</label><unit>{unit}</unit></channel></channels></desc>"
    head = struct.pack("<I", number)
    raw = xdf_chunk(2, head + f"<info>{about}</info>".encode())
    for at in range(0, len(stamps), 100):
        pairs = list(enumerate(zip(stamps[at : at + 100] - offset_s, values[at : at + 100], strict=True)))
        rows = [struct.pack("<Bf", 0, v) if n % every else struct.pack("<Bdf", 8, t, v) for n, (t, v) in pairs]
        raw += xdf_chunk(3, head + bytes([1, len(rows)]) + b"".join(rows))
        raw += xdf_chunk(4, head + struct.pack("<dd", stamps[at] - offset_s, offset_s))
    return raw


def write_xdf(path, every=1):
    jitter = np.random.default_rng(0).uniform(0, 0.001, len(MV))
    markers = b"\3\0\0\0<info><name>m</name><channel_count>1</channel_count><nominal_srate>0</nominal_srate>"
    path.write_bytes(
        b"XDF:"
        + xdf_chunk(1, b"<info><version>1.0</version></info>")
        + xdf_chunk(2, markers + b"<channel_format>string</channel_format></info>")
        + xdf_stream(1, "ECG", 250, 1000 + np.arange(len(MV)) / 247 + jitter, UV, 0, "microvolts", every)
        + xdf_stream(2, "PPG", 50, 1002 + np.r_[:200, 300:500] / 50, UV[:400], offset_s=-5000)
    )
    return path


def test_edf_and_gzip_around_it(tmp_path):
    (tmp_path / "b.edf.gz").write_bytes(gzip.compress(write_edf(tmp_path / "a.edf").read_bytes()))
    for name in ("a.edf", "b.edf.gz"):
        read = Read(tmp_path / name).check("ecg", 250, MV, "mV").check("ppg", 50, UV[::5])
        assert (read.names("ecg"), read.names("other"), read.warnings) == (["II"], ["EEG Fpz-Cz"], [])


def test_bdf(tmp_path):
    header = pyedflib.highlevel.make_signal_header("EKG", "mV", 250, -300, 300, -8388608, 8388607)
    pyedflib.highlevel.write_edf(str(tmp_path / "a.bdf"), [MV - 200], [header])
    Read(tmp_path / "a.bdf").check("ecg", 250, MV - 200, "mV", atol=1e-4)


def test_edf_with_gaps(tmp_path):
    raw = write_edf(tmp_path / "a.edf").read_bytes()
    size = (len(raw) - 1280) // 10
    (tmp_path / "a.edf").write_bytes(raw[: 1280 + 3 * size].replace(b"EDF+C", b"EDF+D") + raw[1280 + 5 * size :])
    read = Read(tmp_path / "a.edf").check("ecg", 250, np.r_[MV[:750], [np.nan] * 500, MV[1250:]])
    assert read.recording.duration_s == 10


def test_edf_results_are_not_taken_for_samples(tmp_path):
    raw = write_edf(path := tmp_path / "a.edf").read_bytes()
    path.write_bytes(raw.replace(b"uV      ", b"Filtered", 1))
    assert "ecg" not in Read(path).signals
    path.write_bytes(raw[:244] + b"0       " + raw[252:])
    with pytest.raises(InputError, match="uneven times"):
        open_recording(path)


def test_edf_that_is_cut_or_still_being_written(tmp_path):
    path = write_edf(tmp_path / "a.edf")
    raw = path.read_bytes()
    path.write_bytes(raw[:-100])
    assert "ends at 9.0 s of 10.0 s" in Read(path).check("ecg", 250, MV[:2250]).warnings[0]
    path.write_bytes(raw[:236] + b"-1      " + raw[244:-100])
    read = Read(path).check("ecg", 250, MV[:2250])
    assert not read.warnings
    assert "still being written" in read.notes


def test_ishne(tmp_path):
    for promised in (len(MV), 2 * len(MV)):
        read = Read(write_ishne(tmp_path / "a.ecg", promised)).check("ecg", 200, np.c_[MV, MV / 2], "mV")
        assert (read.names("ecg"), read.warnings) == (["II", "V5"], [])
    raw = (tmp_path / "a.ecg").read_bytes()
    (tmp_path / "a.ecg").write_bytes(raw[:30] + b"x" + raw[31:-2000])
    assert [warning.split()[2] for warning in Read(tmp_path / "a.ecg").warnings] == ["checksum", "is"]


def test_ishne_says_what_its_header_doubts(tmp_path):
    [warning] = Read(write_ishne(tmp_path / "a.ecg", 2000)).check("ecg", 200, np.c_[MV, MV / 2]).warnings
    assert "past the 10.0 s" in warning
    raw = write_ishne(tmp_path / "a.ecg").read_bytes()
    (tmp_path / "a.ecg").write_bytes(raw[:182] + struct.pack("<2h", 1, 5) + raw[186:])
    assert "lead V5 was disconnected often" in Read(tmp_path / "a.ecg").warnings[0]
    (tmp_path / "a.ann").write_bytes(b"ANN  1.0" + raw[8:])
    with pytest.raises(InputError, match=r"annotations.*give the \.ecg"):
        open_recording(tmp_path / "a.ann")


@pytest.mark.parametrize("every", [1, 50])
def test_xdf_has_its_true_rates_on_one_clock(tmp_path, every):
    read = Read(write_xdf(tmp_path / "a.xdf", every))
    assert read.signals["ecg"].rate_hz == pytest.approx(247, abs=0.02)
    read.check("ecg", read.signals["ecg"].rate_hz, MV, "mV")
    read.check("ppg", 50, np.r_[[np.nan] * 100, UV[:200], [np.nan] * 100, UV[200:400]])
    assert "says 250 Hz" in read.notes
    peer = {
        stream["info"]["name"][0]: stream for stream in pyxdf.load_xdf(tmp_path / "a.xdf", dejitter_timestamps=False)[0]
    }
    np.testing.assert_array_equal(peer["dev1"]["time_series"][:, 0], UV)
    assert peer["dev2"]["time_stamps"][0] - peer["dev1"]["time_stamps"][0] == pytest.approx(2, abs=0.01)


def test_xdf_across_damage_and_a_restarted_computer(tmp_path):
    stamps, boundary = 1000 + np.arange(2500) / 250, xdf_chunk(5, bytes.fromhex("43A546DCCBF5410FB30ED5467383CBE4"))
    before = xdf_stream(1, "ECG", 250, stamps[:1000], UV[:1000], 200, "uV")
    after = xdf_stream(1, "ECG", 250, stamps[1500:], UV[1500:], 1005, "uV")
    samples_only = after[after.index(b"</info>") + 7 :]
    (tmp_path / "a.xdf").write_bytes(b"XDF:" + before + b"\x07junk" + boundary + samples_only + b"\4\xff")
    read = Read(tmp_path / "a.xdf").check("ecg", 250, np.r_[MV[:1000], [np.nan] * 500, MV[1500:]], "mV")
    assert [warning.split()[1] for warning in read.warnings] == ["damaged", "file"]


def test_xdf_from_a_clock_that_shows_the_same_times_again_after_a_restart(tmp_path):
    stamps, values = 1000 + np.arange(12_500) / 250, np.tile(UV, 5)
    before = xdf_stream(1, "ECG", 250, stamps[:5000], values[:5000], 960, "uV")
    after = xdf_stream(1, "ECG", 250, stamps[5500:], values[5500:], 985, "uV")
    (tmp_path / "a.xdf").write_bytes(b"XDF:" + before + after[after.index(b"</info>") + 7 :])
    values[5000:5500] = np.nan
    assert not Read(tmp_path / "a.xdf").check("ecg", 250, values / 1000, "mV").warnings


def test_xdf_with_a_description_that_is_no_xml(tmp_path):
    stamps = 1000 + np.arange(2500) / 250
    ecg = xdf_stream(1, "ECG&#01;", 250, stamps, UV, unit="-6")
    (tmp_path / "a.xdf").write_bytes(b"XDF:" + xdf_stream(2, "<", 250, stamps, UV) + ecg)
    assert "Stream 2 is left out" in Read(tmp_path / "a.xdf").check("ecg", 250, MV, "mV").notes


def test_xdf_of_intervals(tmp_path):
    rr = np.tile([750.0, 875.0], 30)
    (tmp_path / "a.xdf").write_bytes(b"XDF:" + xdf_stream(1, "RR", 0, 500 + rr.cumsum() / 1000, rr, unit="ms"))
    np.testing.assert_allclose([(b.r, b.rr_ms) for b in Read(tmp_path / "a.xdf").events], np.c_[rr.cumsum() / 1000, rr])


def test_matlab_and_numpy(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"ecg_mV": MV, "ppg": UV, "Fs": 250, "peaks": [1, 2, 3], "note": "x"})
    scipy.io.savemat(tmp_path / "b.mat", {"data": {"ekg": {"v": MV, "fs": 250, "unit": "mV"}}})
    scipy.io.savemat(tmp_path / "c.mat", {"time": np.arange(len(MV)) / 250, "ecg_uV": UV}, format="4")
    np.savez_compressed(tmp_path / "d.npz", ecg_mV=MV, fs=250)
    for name in ("a.mat", "b.mat", "c.mat", "d.npz"):
        Read(tmp_path / name).check("ecg", 250, MV, "mV")
    for array in (np.c_[UV, MV], np.array([UV, MV])):
        np.save(tmp_path / "e.npy", array)
        Read(tmp_path / "e.npy", rate_hz=250, channels=["ecg=2"], unit="mV").check("ecg", 250, MV, "mV")
    np.save(tmp_path / "f.npy", np.array([{}, 1], object))
    with pytest.raises(InputError):
        open_recording(tmp_path / "f.npy")


def write_csv(path):
    return table(path, "time (s),ecg (mV)", np.arange(300) / 250, MV[:300])


def write_wfdb(path):
    path.with_name("r.dat").write_bytes(UV.astype("<i2").tobytes())
    path.write_text("r 2 250 1250\nr.dat 16x1:0+0 1000(0)/mV 16 0 0 0 0 II\nr.dat 16 1000 16 0 0 0 0 V1\n")
    return path


@pytest.mark.parametrize("write", [write_edf, write_ishne, write_xdf, write_csv, write_wfdb])
@settings(max_examples=60)
@given(
    changes=st.lists(st.tuples(st.floats(0, 1), st.sampled_from(b'\0\xff\n -.,:"09e')), max_size=4),
    kept=st.floats(0, 2),
)
def test_a_damaged_file_is_read_or_refused_in_one_line(tmp_path_factory, write, changes, kept):
    path = write(tmp_path_factory.getbasetemp() / ("r.hea" if write is write_wfdb else "damaged"))
    raw = bytearray(path.read_bytes())
    for where, byte in changes:
        raw[int(where * (min(len(raw), 1300) - 1))] = byte
    path.write_bytes(raw[: int(kept * len(raw))])
    try:
        read = Read(path)
    except InputError as error:
        assert str(error).startswith(str(path))
        assert "\n" not in str(error)
    else:
        times = [item.t for item in read.items]
        assert all(np.isfinite(times))


@pytest.mark.parametrize("kind", ["csv", "hea"])
def test_memory_does_not_grow_with_the_recording(tmp_path, kind):
    def peak(minutes):
        path, uv = tmp_path / f"r.{kind}", np.tile(UV, 6 * minutes).astype("<i2")
        uv.tofile(tmp_path / "r.dat")
        path.write_text(
            "r 1 250\nr.dat 16 1000\n" if kind == "hea" else "ecg (uV)\n" + "\n".join(map(str, uv.tolist()))
        )
        with contextlib.ExitStack() as stack:
            tracemalloc.start()
            stack.callback(tracemalloc.stop)
            assert sum(len(block.samples) for block in open_recording(path, rate_hz=250).read()) == len(uv)
            return tracemalloc.get_traced_memory()[1]

    assert peak(120) < 1.1 * peak(30)
