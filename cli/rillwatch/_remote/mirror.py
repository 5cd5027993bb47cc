"""Keeps a result folder like a server's rig.

Each measurement has a folder of its own, and `summary.json` is replaced last. So whenever a pull is cut
short, the folder still shows the rig as the last whole pull found it.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, BaseModel, Field

from rillwatch._remote import Progress, Pulled
from rillwatch._remote.client import GoneError, RigClient
from rillwatch_surface import InputError, Parameter
from rillwatch_surface.formats import load_weather
from rillwatch_surface.model import FILE_FIELDS

_MARK, _RESULT, _SUMMARY, _WEATHER = "_pulled.json", "epoch.json", "summary.json", "weather.json"
_PART = ".unfinished"
_AT_ONCE = 50  # results, of some 15 kB each
_MOST_PASSES = 6
_Digest = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
_FileName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]{0,99}$")]


class _Entry(BaseModel):
    id: int
    time: AwareDatetime
    measurement: _Digest
    digest: _Digest

    @property
    def folder(self) -> str:
        return f"{self.time.astimezone(UTC):%Y-%m-%dT%H%M%SZ}-{self.measurement[:8]}"


class _Index(BaseModel):
    format: Literal[1]
    rig: str
    identity: str
    summary: dict[str, Any]  # passed on as it is, so that nothing of a newer server's is lost
    weather: _Digest | None
    epochs: list[_Entry]


class _Epoch(_Entry):
    result: dict[str, Any]
    files: dict[_FileName, _Digest | None]


class _Epochs(BaseModel):
    epochs: list[_Epoch]


class _Held(_Epoch):
    """`checked` has each file's hash, size and time of saving when it was last found whole."""

    checked: dict[str, tuple[str, int, int]] = Field(default_factory=dict)


class _Origin(BaseModel):
    format: Literal[1] = 1
    rig: str
    identity: str


class Mirror:
    def __init__(self, client: RigClient, out: Path) -> None:
        self.out, self._client = out, client
        self._held: dict[str, _Held] = {}
        self._fetched: set[int] = set()
        self._sizes: list[int] = []

    def update(self, progress: Progress, *, with_maps: bool) -> Pulled:
        """The server goes on measuring, so a pass that finds an epoch changed is followed by another."""
        with self._writing():
            for _ in range(_MOST_PASSES):
                self._claim(index := self._client.parse(_Index, "mirror"))
                failure = self._fetch_results(index.epochs, progress)
                for n, entry in enumerate(index.epochs if with_maps and not failure else ()):
                    try:
                        self._fetch_files(entry.folder, progress, n / len(index.epochs))
                    except GoneError as error:
                        failure = error
                if not failure:
                    return self._commit(index)
        assert failure
        raise failure

    def fetch_maps(self, folder: Path) -> None:
        """Those of one epoch, if they are not here yet."""
        if folder.name in self._held:
            with self._writing():
                self._fetch_files(folder.name, lambda step, done: None, 0)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(self.out, f"cannot be written ({error.strerror or error})") from None

    def _folder(self, name: str) -> Path:
        return self.out / "epochs" / name

    def _claim(self, index: _Index) -> None:
        """A pull removes what the server does not have, so it takes no folder that holds other results."""
        try:
            origin = _Origin.model_validate_json((self.out / _MARK).read_bytes())
        except (OSError, ValueError):
            origin = None
        if origin and origin.identity != index.identity:
            cause = f"holds another rig, which was pulled as {origin.rig!r}. Name another folder with "
            raise InputError(self.out, cause, Parameter("out"))
        if not origin and any((self.out / name).exists() for name in (_SUMMARY, _WEATHER, "epochs")):
            cause = "holds results that were not pulled. Name another folder with "
            raise InputError(self.out, cause, Parameter("out"))
        _write(self.out / _MARK, _Origin(rig=index.rig, identity=index.identity).model_dump_json().encode())

    def _fetch_results(self, entries: Sequence[_Entry], progress: Progress) -> InputError | None:
        for entry in entries:
            with suppress(OSError, ValueError):
                mark = self._folder(entry.folder) / _MARK
                self._held[entry.folder] = _Held.model_validate_json(mark.read_bytes())
        wanted = [entry for entry in entries if not self._holds(entry)]
        for start in range(0, len(wanted), _AT_ONCE):
            progress(f"figures of {len(wanted)} epochs", start / len(wanted))
            ids = [entry.id for entry in wanted[start : start + _AT_ONCE]]
            for epoch in self._client.parse(_Epochs, "mirror/epochs", id=ids).epochs:
                self._keep(epoch)
        if all(map(self._holds, entries)):
            return None
        return InputError(
            self._client.server, "keeps measuring the rig's epochs again. Try when that is done"
        )

    def _holds(self, entry: _Entry) -> bool:
        return (held := self._held.get(entry.folder)) is not None and held.digest == entry.digest

    def _keep(self, epoch: _Epoch) -> None:
        before = self._held.get(epoch.folder)
        self._held[epoch.folder] = held = _Held(**dict(epoch), checked=before.checked if before else {})
        self._fetched.add(epoch.id)
        _write(self._folder(epoch.folder) / _MARK, held.model_dump_json().encode())

    def _fetch_files(self, name: str, progress: Progress, done: float) -> None:
        held, folder = self._held[name], self._folder(name)
        missing = [file for file in held.files if not _is_whole(folder / file, held)]
        if missing:
            progress(f"maps of {held.time.astimezone(UTC):%Y-%m-%d %H:%M} UTC", done)
        for file in missing:
            with _replacing(folder / file) as part:
                found = self._client.save(f"epochs/{held.id}/files/{file}", part)
                if held.files[file] not in (None, found):
                    cause = (
                        f"its {file} of {held.time.isoformat()} does not have the checksum that it stated. "
                        "The epoch was measured again meanwhile, or the server's file is damaged"
                    )
                    raise GoneError(self._client.server, cause)
            stat = (folder / file).stat()
            held.checked[file] = found, stat.st_size, stat.st_mtime_ns
            self._sizes.append(stat.st_size)
            self._fetched.add(held.id)
            _write(folder / _MARK, held.model_dump_json().encode())

    def _result(self, entry: _Entry) -> dict[str, Any]:
        """As the summary has it. Maps that the server has thinned away since they came are kept."""
        held, folder = self._held[entry.folder], self._folder(entry.folder)
        names = {field: held.result.get(field) for field in FILE_FIELDS}
        if not held.files and all(_is_whole(folder / file, held) for file in held.checked):
            names = {field: next((f for f in held.checked if Path(f).stem == field), None) for field in names}
        else:
            names = {field: file if file in held.files else None for field, file in names.items()}
        _write(folder / _RESULT, json.dumps(held.result | names, indent=1).encode())
        return held.result | {
            field: file and f"epochs/{entry.folder}/{file}" for field, file in names.items()
        }

    def _commit(self, index: _Index) -> Pulled:
        results, weather = [self._result(entry) for entry in index.epochs], self.out / _WEATHER
        if index.weather is None:
            weather.unlink(missing_ok=True)
        elif not weather.exists() or _sha256(weather) != index.weather:
            load_weather(record := self._client.read("mirror/weather.json"), self._client.server)
            _write(weather, record)
        summary = {"format": 1, **index.summary, "epochs": results, "unassigned": []}
        _write(self.out / _SUMMARY, json.dumps(summary, indent=1).encode())

        kept, gone = {entry.folder for entry in index.epochs}, set()
        for mark in [mark for mark in self.out.glob(f"epochs/*/{_MARK}") if mark.parent.name not in kept]:
            with suppress(ValueError):
                gone.add(_Entry.model_validate_json(mark.read_bytes()).id)
            shutil.rmtree(mark.parent)
        for part in (*self.out.glob(f".*{_PART}"), *self.out.glob(f"epochs/*/.*{_PART}")):
            part.unlink(missing_ok=True)
        ids = {entry.id for entry in index.epochs}
        return Pulled(
            rig=index.rig,
            epochs=len(ids),
            fetched=len(self._fetched & ids),
            removed=len(gone - ids),
            files=len(self._sizes),
            size_bytes=sum(self._sizes),
            stale=sum("stale" in result.get("flags", ()) for result in results),
            pending=len(index.summary.get("pending", ())),
        )


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_whole(path: Path, held: _Held) -> bool:
    """It is read again only if its size or its time of saving has changed."""
    if not path.is_file():
        return False
    (found, *then), stat = held.checked.get(path.name, (None,)), path.stat()
    wanted = held.files.get(path.name) or found
    return wanted == (found if then == [stat.st_size, stat.st_mtime_ns] else _sha256(path))


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    path.parent.mkdir(parents=True, exist_ok=True)
    part = path.with_name(f".{path.name}.{os.getpid()}{_PART}")
    try:
        yield part
        with part.open("r+b") as file:
            os.fsync(file.fileno())
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)


def _write(path: Path, data: bytes) -> None:
    if not path.is_file() or path.read_bytes() != data:
        with _replacing(path) as part:
            part.write_bytes(data)
