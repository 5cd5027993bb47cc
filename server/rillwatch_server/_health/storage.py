"""Whether a photo that came now could be stored."""

import threading
from concurrent.futures import Future
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from weakref import WeakKeyDictionary

from rillwatch_server._backend import Backend
from rillwatch_server._disk import try_writing
from rillwatch_server._store.files import Store

_ANSWER_S = 5  # a network disk that is away never answers, and the rigs' health must not wait for it
_HICCUP = timedelta(minutes=1)  # of a store across a network


@dataclass(frozen=True)
class Storage:
    trouble: tuple[str, datetime] | None = None  # what, and since when
    space: tuple[int, int] | None = None  # free and total bytes


@dataclass
class _Watch:
    probe: "Future[tuple[int, int] | None] | None" = None
    failing_since: datetime | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


_WATCHES: WeakKeyDictionary[Store, _Watch] = WeakKeyDictionary()


def look_at_storage(backend: Backend) -> Storage:
    watch, now = _WATCHES.setdefault(backend.store, _Watch()), backend.now()
    with watch.lock:
        if watch.probe is None:
            watch.probe = Future()
            threading.Thread(target=_probe, args=(backend, watch.probe), name="store", daemon=True).start()
        probe = watch.probe
        try:
            error, watch.probe = probe.exception(_ANSWER_S), None
        except TimeoutError:
            error = TimeoutError("it does not answer")
        if not isinstance(error, OSError):
            watch.failing_since = None
            return Storage(space=probe.result())
        since = watch.failing_since = min(watch.failing_since or now, now)
    if isinstance(error, ConnectionError | TimeoutError) and now - since < _HICCUP:
        return Storage()
    cause = error.strerror or str(error)
    return Storage(trouble=(f"{error.filename}: {cause}" if error.filename else cause, since))


def _probe(backend: Backend, answer: "Future[tuple[int, int] | None]") -> None:
    try:
        backend.store.probe()
        backend.folder.incoming.mkdir(exist_ok=True)
        try_writing(backend.folder.incoming)
        answer.set_result(backend.store.space())
    except Exception as error:
        answer.set_exception(error)
