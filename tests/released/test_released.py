"""Programs written against a release, and results stored with it, keep working."""

import dataclasses
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import snapshot

import tkgk

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
STORED_METHODS = {"d922d9e": "unknown"}  # its results did not name their method
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def promised(release, python):
    entries = json.loads((release / "interface.json").read_text())
    found = {key: entry for key, entry in entries.items() if key.startswith("tkgk.") == python}
    assert found
    return found


def test_names_arguments_and_attributes(release):
    today = snapshot.names()
    for name, old in promised(release, python=True).items():
        new = today[name]
        assert set(old["attributes"]) <= set(new["attributes"]), name
        for place, parameter in enumerate(old["parameters"]):
            if parameter[1] == "POSITIONAL_OR_KEYWORD":
                assert new["parameters"][place] == parameter, name
            assert parameter in new["parameters"], name
        for added in (p for p in new["parameters"] if p not in old["parameters"]):
            assert "_empty" not in added[2], f"{name} has a new argument with no default"


def test_flags(release):
    today, flags = snapshot.flags(), promised(release, python=False)
    for flag, old in flags.items():
        assert today[flag]["values"] == old["values"], flag
        assert set(old["choices"]) <= set(today[flag]["choices"]), flag
    for flag, new in today.items():
        assert not new["required"] or flags[flag]["required"], flag


def test_programs_give_the_same_results(release):
    today = snapshot.programs()
    with np.load(release / "programs.npz") as recorded:
        assert recorded.files
        for name, value in recorded.items():
            np.testing.assert_allclose(today[name], value, rtol=1e-9, atol=1e-10, err_msg=name)


@pytest.mark.skipif(np.__version__ < "2", reason="numpy 2 wrote the arrays in the pickle")
def test_a_pickled_result_loads(release):
    old, new = pickle.loads((release / "result.pickle").read_bytes()), snapshot.stored_result()
    assert type(old) is tkgk.Result
    assert (old.converged, old.epochs, old.damp) == (True, new.epochs, 0)
    assert (old.method, old.condition) == (STORED_METHODS.get(release.name, "gs-tkgk"), None)
    assert old.message in repr(dataclasses.replace(old))
    np.testing.assert_allclose(old.x, new.x, atol=1e-10)
    np.testing.assert_allclose(old.history.rse[:5], new.history.rse[:5], rtol=1e-9)
