"""A program that was written against a release keeps working."""

import json

import pytest

from tests.io.specimens import fit
from tests.surface import FOLDER, surface


@pytest.mark.parametrize("file", sorted(FOLDER.glob("*.json")), ids=lambda file: file.stem)
def test_a_releases_surface_is_kept(file):
    released, today = json.loads(file.read_text("utf-8")), surface()
    for name, before in released["calls"].items():
        now = today["calls"][name]
        for argument, (position, default) in before.items():
            assert position in (None, now[argument][0]), f"{name}: {argument} has moved"
            assert default in (None, now[argument][1]), f"{name}: {argument} has another default"
        added = [argument for argument in now if argument not in before]
        assert all(now[argument][1] for argument in added), f"{name} requires one of {added}"
    for specimen, names in released["attributes"].items():
        model = fit(specimen)[0]
        assert [name for name in names if not hasattr(model, name)] == [], specimen
    for command, flags in released["flags"].items():
        assert set(flags) <= set(today["flags"][command]), command
