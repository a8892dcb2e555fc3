"""What the interpreter compiles, runs, imports, opens, starts or connects to."""

import sys
from contextlib import contextmanager
from typing import NamedTuple

EVENTS = {"compile", "exec", "import", "open", "os.system", "os.exec", "os.fork", "os.forkpty"}
EVENTS |= {"os.posix_spawn", "os.spawn", "os.startfile", "subprocess.Popen"}
_watchers = []


class Event(NamedTuple):
    """``subject`` is the first argument: the source, code object, module name, path or program."""

    name: str
    subject: object


def _hook(name, arguments):
    if _watchers and (name in EVENTS or name.startswith("socket.")):
        for seen in _watchers:
            seen.append(Event(name, arguments[0] if arguments else None))


# A hook cannot be removed, so there is one, which is idle unless somebody watches.
sys.addaudithook(_hook)


@contextmanager
def watched():
    """Yields the list of events, from every thread, while the block runs.

    A module is reported only when it is first imported, so warm up lazy imports beforehand.
    """
    _watchers.append(seen := [])
    try:
        yield seen
    finally:
        _watchers[:] = [other for other in _watchers if other is not seen]
