import pytest

from cardiostream.sources.roles import guess_role, make_channel, role_in_stream, split_label

NAMES = {
    "ecg": "MLII|V5|Lead I|EKG|ecg2|aVF|vx|ECG (II)|CM5|V1-V2|ECG_LL-RA|心電図|noise1 (mV)|Lead V|II [µV]|ecg_uv",
    "ppg": "PLETH|BVP|IR|ppg1|Green|PPG, Fingertip PPG recorded using bedside monitor|PPG_A13 (mV)",
    "acc": "ACC X|acc_x (g)|Accelerometer_Y|AccZ|ax|X [mg]|Accel_LN_X (m/(s^2))",
    "abp": "ABP|ART (mmHg)",
    "rr": "rr (ms)|RR-interval [ms]|IBI|RRI|rr_ms",
    "other": "RESP (mV)|EEG Fpz (uV)|ECG quality|PPG_Rate|battery (mV)|RR (bpm)|gyro x|SpO2|x|value|C3 (uV)|EMG (mV)",
}


@pytest.mark.parametrize("role", NAMES)
def test_names_in_common_use(role):
    assert {label: guess_role(*split_label(label)) for label in NAMES[role].split("|")} == dict.fromkeys(
        NAMES[role].split("|"), role
    )


@pytest.mark.parametrize(
    ("label", "unit", "factor"),
    [
        ("ecg (V)", "mV", 1000),
        ("ECG [µV]", "mV", 0.001),
        ("ECG in microvolts", "mV", 0.001),
        ("ECG (MV)", "mV", 1),
        ("ECG V", "counts", 1),
        ("ecg", "counts", 1),
        ("ecg (furlongs)", "counts", 1),
        ("acc_x [mg]", "g", 0.001),
        ("acc_x (m/s²)", "g", 1 / 9.80665),
        ("rr (s)", "ms", 1000),
    ],
)
def test_units(label, unit, factor):
    channel, found = make_channel(*split_label(label))
    assert (channel.unit, found) == (unit, pytest.approx(factor))


@pytest.mark.parametrize(
    ("label", "channel_type", "stream_type", "role"),
    [
        ("ECG", "EEG", "EEG", "ecg"),
        ("LA", "EMG", "ExG", "other"),
        ("II", "", "EEG", "ecg"),
        ("ch1", "", "PPG", "ppg"),
        ("ECG quality", "ECG", "ECG", "other"),
    ],
)
def test_a_channel_of_an_lsl_stream(label, channel_type, stream_type, role):
    assert role_in_stream(label, channel_type, stream_type) == role
