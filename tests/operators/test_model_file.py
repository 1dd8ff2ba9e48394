import json
import os
import shutil

import pytest

from cardiostream.operators.af import model as af
from cardiostream.operators.model_file import ModelFileError
from cardiostream.operators.pulse import model as pulse
from cardiostream.operators.repolarization import t_end_model
from cardiostream.operators.shock import outcome_model, rhythm_model

MODELS = {
    "af": (af.load, af.SHIPPED),
    "pulse": (pulse.load, pulse.SHIPPED),
    "t_end": (t_end_model.load, t_end_model.SHIPPED),
    "outcome": (outcome_model.load_outcome_model, outcome_model.SHIPPED),
    "rhythm": (rhythm_model.load_rhythm_model, rhythm_model.SHIPPED),
}


@pytest.mark.parametrize("kind", MODELS)
def test_beds_share_a_model_until_its_file_changes(kind, tmp_path):
    (load, shipped), path = MODELS[kind], tmp_path / "mine.json"
    shutil.copy(shipped, path)
    first = load(path)
    assert load(path) is first
    assert load() is load(None) is not first
    os.utime(path, (1, 1))
    assert load(path) is not first
    path.write_text("{}")
    os.utime(path, (1, 1))
    with pytest.raises(ModelFileError, match="damaged"):
        load(path)
    path.unlink()
    with pytest.raises(ModelFileError, match=r"mine\.json: cannot read"):
        load(path)


@pytest.mark.parametrize(("kind", "versions"), [("pulse", "1 to 3"), ("rhythm", "1 and 2"), ("t_end", "1")])
def test_an_unknown_version_is_told_every_version_that_opens(kind, versions, tmp_path):
    (path := tmp_path / "new.json").write_text(json.dumps({"format": "cardiostream-model", "kind": kind, "version": 9}))
    with pytest.raises(ModelFileError, match=rf"version 9 is unknown \(this release reads {versions}\)"):
        MODELS[kind][0](path)
