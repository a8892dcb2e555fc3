"""Time zones as text and back, without letting the text choose a file.

pandas opens any path that follows ``dateutil/``, so a stored name is never handed to it.
"""

import datetime
import re
import zoneinfo
from functools import cache

from distglm.io.model_file._conformity import shown

_OFFSET = re.compile(r"UTC(?:([+-])(\d\d):(\d\d)(?::(\d\d(?:\.\d{6})?))?)?", re.ASCII)
# How dateutil and pytz print their zones, which is what format 1 holds.
_SECONDS = re.compile(r"tzoffset\(.*, (-?\d{1,5})(?:\.0)?\)", re.ASCII)
_MINUTES = re.compile(r"pytz\.FixedOffset\((-?\d{1,4})\)", re.ASCII)
_FILE = re.compile(r"tzfile\('(.*)'\)")
_PATH_SEPARATOR = re.compile(r"[/\\]+")
#: The most parts in a name of the database, as in America/Argentina/Salta.
_MOST_PARTS = 3


@cache
def _database() -> frozenset[str]:
    return frozenset(zoneinfo.available_timezones())


def zone_name(zone: datetime.tzinfo) -> str | None:
    """A name in the zone database or a fixed offset; None for a zone with rules of its own."""
    printed = str(zone)
    is_database_zone = not isinstance(zone, datetime.timezone)
    if is_database_zone and (name := _in_database(printed)):
        return name
    offset = zone.utcoffset(None)
    return None if offset is None else str(datetime.timezone(offset))


def read_zone(text: str) -> datetime.tzinfo:
    """The zone of that name. UTC stands in for one whose rules the text does not give."""
    if (offset := _offset(text)) is not None:
        return datetime.timezone(offset)
    if name := _in_database(text):
        return zoneinfo.ZoneInfo(name)
    if _PATH_SEPARATOR.search(text) and not text.endswith((")", ">")):
        raise ValueError(f"the time zone {shown(text)} is not in this computer's zone database")
    # Such as tzlocal(). Times are stored in UTC, so they remain the same instants.
    return datetime.UTC


def _offset(text: str) -> datetime.timedelta | None:
    if match := _OFFSET.fullmatch(text):
        hours, minutes, seconds = (float(part or 0) for part in match.groups()[1:])
        size = datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)
        return -size if match[1] == "-" else size
    if match := _SECONDS.fullmatch(text):
        return datetime.timedelta(seconds=int(match[1]))
    if match := _MINUTES.fullmatch(text):
        return datetime.timedelta(minutes=int(match[1]))
    return None


def _in_database(text: str) -> str | None:
    """The database's name for a zone, which dateutil gives at the end of a path."""
    if match := _FILE.fullmatch(text):
        parts = _PATH_SEPARATOR.split(match[1])
        names = ["/".join(parts[-length:]) for length in range(_MOST_PARTS, 0, -1)]
    else:
        names = [text.removeprefix("posix/").removeprefix("right/")]
    return next((name for name in names if name in _database()), None)
