"""Taking a model file apart, and putting a changed one together."""

import io
import json
import zipfile

import numpy as np


class Forgery:
    def __init__(self, path):
        with zipfile.ZipFile(path) as archive:
            self.members = {name: archive.read(name) for name in archive.namelist()}
        self.document = json.loads(self.members.pop("model.json"))

    def state(self, class_name):
        """That of the last object of the class."""
        return [e["state"] for e in self.document["objects"] if e["class"] == class_name][-1]

    def array(self, values):
        """Add an array, and return a reference to it."""
        number = len(self.members)
        np.save(stream := io.BytesIO(), values)
        self.members[f"arrays/{number}.npy"] = stream.getvalue()
        return node("array", number)

    def write(self, path, compression=zipfile.ZIP_STORED):
        with zipfile.ZipFile(path, "w", compression) as archive:
            for name, data in ({"model.json": json.dumps(self.document)} | self.members).items():
                archive.writestr(name, data)
        return path


def node(kind, *parts):
    return {"type": kind, "parts": list(parts)}
