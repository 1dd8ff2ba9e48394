import datetime
import gzip
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cardiostream.app import Monitor
from cardiostream.sources import open_recording, simulate
from cardiostream.sources.files import text
from cardiostream.sources.files.tables.cells import COMMA, POINT, STAMP, parse_rows
from cardiostream.stream.errors import InputError, UsageError
from tests.recordings import Read, table, wave

MV = wave(700)
T = np.round(np.arange(700) / 250, 3)
HEADER = "time (s),ecg (mV)"
ROWS = [f"{t},{v}" for t, v in zip(T, MV, strict=True)]
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")

WAYS = {
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " "),
    "aligned": "\n".join(f"{a:>12}{b:>12}" for a, b in (line.split(",") for line in CLEAN.splitlines())),
    "decimal commas": SEMICOLONS,
    "spaces and decimal commas": SEMICOLONS.replace(";", " "),
    "quoted": "\n".join('"' + line.replace(";", '","') + '"' for line in SEMICOLONS.splitlines()),
    "titles": "Ward 4, bed 2\nExported: 2024-03-05 10:00\n12345\n\n" + CLEAN,
    "comments": "# made by hand\n# " + CLEAN + "# the end\n",
    "units row": CLEAN.replace(HEADER, "Time,EKG\ns,mV"),
    "unit in the metadata": CLEAN.replace(HEADER, "Unit: mV\ntime,ecg"),
    "physionet's": CLEAN.replace(HEADER, "'Elapsed time','MLII'\n'seconds','mV'"),
    "upper case": CLEAN.upper(),
    "blank rows": CLEAN.replace("\n", "\n\n", 9) + ",\n,\n",
    "index": "\n".join([f",{HEADER}", *(f"{n},{row}" for n, row in enumerate(ROWS))]),
    "row names": "\n".join([HEADER, *(f'"{n}",{row}' for n, row in enumerate(ROWS, 1))]),
    "text": "\n".join([f"who,{HEADER},note", *(f'"Doe, J.",{row},at rest' for row in ROWS)]),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "exponents": "\n".join([HEADER, *(f"{t:.6e},{v:.6E}" for t, v in zip(T, MV, strict=True))]),
    "volts": "\n".join(["t,II (V)", *(f"{t},{v / 1000:.6f}" for t, v in zip(T, MV, strict=True))]),
    "grouped": "\n".join(["t\tII (uV)", *(f"{t}\t{round(v * 1000):,}" for t, v in zip(T, MV, strict=True))]),
    "rate in the metadata": "\n".join(["Sampling rate: 250 Hz", "ecg (mV)", *map(str, MV)]),
    "one column of decimal commas": "\n".join(["Abtastrate: 250 Hz", "EKG (mV)", *map(str, MV)]).replace(".", ","),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_table_reads_the_same_however_it_is_saved(tmp_path, way):
    (tmp_path / "a.csv").write_text(WAYS[way], "utf-8")
    read = Read(tmp_path / "a.csv").check("ecg", 250, MV, "mV")
    assert (list(read.signals), read.warnings) == (["ecg"], [])


@pytest.mark.parametrize(
    ("encoding", "header", "newline"),
    [
        ("utf-8-sig", "time (s),ecg (µV)", "\r\n"),
        ("utf-16", "time (s),ecg (µV)", "\r\n"),
        ("utf-16-be", "time (s),ecg (µV)", "\n"),
        ("cp1252", "Zeit (s),EKG (µV)", "\r"),
        ("cp1251", "Время (s),ЭКГ (мкВ)", "\r\n"),
        ("shift_jis", "時間（秒）,心電図（μV）", "\r\n"),
    ],
)
def test_encodings_and_line_ends(tmp_path, encoding, header, newline):
    path = table(tmp_path / "a.txt", header, T, np.rint(MV * 1000), encoding=encoding, newline=newline)
    Read(path).check("ecg", 250, MV, "mV")


def test_workbook_and_archives(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes only"])
    sheet = book.create_sheet("data")
    for row in [["Bed 2"], [], ["Time", "ECG (mV)"]]:
        sheet.append(row)
    for t, v in zip(T, MV, strict=True):
        sheet.append([datetime.datetime(2024, 3, 5) + datetime.timedelta(seconds=t), v])
    book.save(tmp_path / "a.xlsx")
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(CLEAN.encode()))
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/a.csv", CLEAN)
        archive.writestr("__MACOSX/._a.csv", "junk")
    for name in ("a.xlsx", "a.csv.gz", "a.zip"):
        assert Read(tmp_path / name).check("ecg", 250, MV, "mV").recording.patient == "a"


def test_a_workbook_that_states_no_sizes(tmp_path):
    book = openpyxl.Workbook(write_only=True)
    book.create_sheet("notes").append(["exported today"])
    sheet = book.create_sheet("data")
    for row in [("time (s)", "ecg (mV)", "ppg"), *zip(T, MV, strict=True)]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    Read(tmp_path / "a.xlsx").check("ecg", 250, MV, "mV")


def test_a_messy_table_gives_the_events_of_the_clean_one(tmp_path):
    mv = np.round(simulate("sinus", 12, seed=1, leads="II").ecg[:, 0], 3)
    t = np.arange(len(mv)) / 250
    clean = table(tmp_path / "a.csv", HEADER, t, mv)
    uv = [f"{v * 1000:.1f}".replace(".", ",") for v in mv]
    messy = table(tmp_path / "a.txt", "Zeit;EKG [µV]", (1.7e12 + t * 1000).astype(int), uv, delimiter=";")
    found = [[(e.t, round(e.r, 6)) for e in Monitor(open_recording(p), only="beats").replay()] for p in (clean, messy)]
    assert found[0] == found[1]
    assert len(found[0]) > 10


def test_missing_and_spoilt_cells_keep_their_places(tmp_path):
    cells, expected = MV.astype(object), MV.copy()
    cells[[0, 5, 6, 300]], expected[[0, 5, 6, 300]] = ["#DIV/0!", "", "nan", "1.2.3"], np.nan
    read = Read(table(tmp_path / "a.csv", HEADER, T, cells)).check("ecg", 250, expected)
    assert read.warnings == ["2 cells hold no number, and were taken as missing"]


def test_flags_for_a_file_that_says_too_little(tmp_path):
    path = table(tmp_path / "a.csv", "", MV, MV * 2)
    with pytest.raises(InputError, match=r"a.csv: .*--rate HZ.*--channel ecg=NUMBER"):
        open_recording(path)
    Read(path, rate_hz=250, channels=["ecg=2"], unit="mv").check("ecg", 250, MV * 2, "mV")
    with pytest.raises(InputError, match="no channel 'II'"):
        open_recording(path, rate_hz=250, channels=["ecg=II"])
    for wrong in ({"channels": ["heart=1"]}, {"rate_hz": -1}, {"unit": "kg"}):
        with pytest.raises(UsageError):
            open_recording(path, **wrong)


def test_a_flag_does_not_overrule_the_files_own_rate(tmp_path):
    read = Read(table(tmp_path / "a.csv", HEADER, T, MV), rate_hz=500).check("ecg", 250, MV)
    assert "--rate 500 was not used" in read.warnings[0]


@pytest.mark.parametrize(("header", "gain"), [("ecg", 1), ("ecg (mV)", 1000), ("ecg (mV)", 0.001), ("ecg (V)", 1)])
def test_an_unknown_or_implausible_scale_is_counts(tmp_path, header, gain):
    read = Read(table(tmp_path / "a.csv", f"time (s),{header}", T, MV * gain))
    assert read.signals["ecg"].channels[0].unit == "counts"
    assert "--unit" in read.notes + " ".join(read.warnings)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (HEADER.encode(), "no rows"),
        (bytes(range(256)) * 9, "no format"),
        (b"1," * 40_000 + b"\n", "line is longer"),
        (gzip.compress(b"1" * 3_000_000), "line is longer"),
        ((b"1," * 600 + b"1\n") * 5, "limit is 512"),
        (b"time (us),ecg\n" + b"".join(b"%d,1\n" % n for n in range(99)), "50000 Hz"),
        ("\n".join([HEADER, *ROWS[::-1]]).encode(), "backwards"),
        (CLEAN.replace("\n", " mV\n").replace(") mV", ")").encode(), "plain numbers"),
        (CLEAN.replace(",", " s,").replace(") s", ")").encode(), "plain numbers"),
        (b"rr (s)\n800\n810\n", "no heartbeats"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(tmp_path, content, cause):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(InputError, match=f"a.csv: .*{cause}"):
        open_recording(tmp_path / "a.csv")


def test_the_unpacked_size_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr("cardiostream.sources.files.packed.MAX_UNPACKED_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", CLEAN)
    (tmp_path / "a.gz").write_bytes(gzip.compress(CLEAN.encode()))
    for name in ("a.zip", "a.gz"):
        with pytest.raises(InputError, match="unpacks to more than"):
            open_recording(tmp_path / name)
    monkeypatch.undo()
    monkeypatch.setattr(text, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        open_recording(tmp_path / "a.gz")


@pytest.mark.parametrize("pack", [lambda raw: raw[: raw.rindex(b",", 0, 5000)], lambda raw: gzip.compress(raw)[:2000]])
def test_a_truncated_table_is_read_as_far_as_it_goes(tmp_path, pack):
    (tmp_path / "a.csv").write_bytes(pack(CLEAN.encode()))
    read = Read(tmp_path / "a.csv")
    assert len(read["ecg"]) > 200
    assert "truncated" in read.check("ecg", 250, MV[: len(read["ecg"])]).warnings[0]


def test_intervals_are_beats(tmp_path):
    rr = [800, 900, 1000, 700]
    for path in (
        table(tmp_path / "a.csv", "rr (ms)", rr),
        table(tmp_path / "b.csv", "RR", np.divide(rr, 1000)),
        table(tmp_path / "c.csv", "time (s),rr (ms)", [0.8, 1.7, 2.7, 3.4], rr),
        table(tmp_path / "d.csv", "time,rr (ms)", ["10:00:01.9", "10:00:01.9", "10:00:02.9", "10:00:03.9"], rr),
    ):
        beats = [(beat.r, beat.rr_ms) for beat in Read(path).events]
        np.testing.assert_allclose(beats, [(0.8, 800), (1.7, 900), (2.7, 1000), (3.4, 700)])
    holed = Read(table(tmp_path / "e.csv", "time (s),rr (ms)", [0.8, 1.7, 2.7, 9.4], rr)).events
    assert (holed[3].type, holed[3].start, holed[3].end, holed[4].rr_ms) == ("gap", 2.7, 9.4, None)


@given(
    st.lists(st.floats(-1e15, 1e15), min_size=3, max_size=30),
    st.sampled_from(["%r", "%.7g", "%.3f", "%+.18e", '"%.5f"', "  %.2f "]),
    st.sampled_from([(",", POINT), (";", COMMA), ("\t", COMMA), (" ", POINT)]),
)
def test_numbers_are_read_as_python_reads_them(values, form, dialect):
    delimiter, kind = dialect
    cells = [form % value for value in values]
    line = delimiter.join(cell.replace(".", ",") if kind == COMMA else cell for cell in cells)
    rows, unreadable, _ = parse_rows(f"{line}\n\n{line}", delimiter, [kind] * len(cells))
    np.testing.assert_allclose(rows, [[float(cell.strip('"')) for cell in cells]] * 2, rtol=1e-15, atol=1e-280)
    assert not unreadable


@given(st.datetimes(datetime.datetime(1971, 1, 1), datetime.datetime(2100, 1, 1)), st.integers(-48, 48))
def test_dates_are_read_as_python_reads_them(moment, quarters):
    moment = moment.replace(tzinfo=datetime.timezone(datetime.timedelta(minutes=15 * quarters)))
    expected = (moment - datetime.datetime(2000, 1, 1, tzinfo=datetime.UTC)).total_seconds()
    assert parse_rows(moment.isoformat(), ",", [STAMP])[0][0, 0] == pytest.approx(expected, abs=1e-6, rel=0)
