import ast
import socket
import subprocess
import sys

import pytest

from tests.audit import watched


@pytest.mark.parametrize(
    ("name", "action"),
    [
        ("compile", lambda: ast.literal_eval("1")),
        ("exec", lambda: eval("1")),
        ("open", lambda: open(__file__).close()),
        ("subprocess.Popen", lambda: subprocess.run([sys.executable, "-S", "-c", ""], check=True)),
        ("socket.__new__", lambda: socket.socket().close()),
    ],
)
def test_an_event_is_seen_only_while_watching(name, action):
    with watched() as outer:
        with watched() as inner:
            pass
        action()
    count = len(outer)
    action()
    assert name in {event.name for event in outer}
    assert (len(outer), inner) == (count, [])


def test_an_import_is_seen_with_its_name():
    with watched() as seen, pytest.raises(ImportError):
        import no_such_module  # noqa: F401
    assert ("import", "no_such_module") in seen
