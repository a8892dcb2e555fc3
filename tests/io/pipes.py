"""A path that can be read only once, as the shell's ``<(command)`` gives."""

import os
import threading
from contextlib import contextmanager, suppress

import pytest


@contextmanager
def piped(data):
    if not os.path.isdir("/dev/fd"):
        pytest.skip("pipes have no paths here")
    reader, writer = os.pipe()

    def feed():
        with suppress(BrokenPipeError), open(writer, "wb") as stream:
            stream.write(data)

    thread = threading.Thread(target=feed)
    thread.start()
    try:
        yield f"/dev/fd/{reader}"
    finally:
        os.close(reader)
        thread.join()
