"""Picks sharp, well-spaced frames from a video."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._files.media import media_kind
from rillwatch_surface.formats._files.text import MEGABYTE, check_file
from rillwatch_surface.geometry._arrays import Bytes, Floats, Ints

_FILE_LIMIT = 16384 * MEGABYTE
_MOST_BOXES = 10_000
_FEWEST, _MOST = 12, 30  # frames picked, where the video has that many views
_MOST_BYTES = 400 * MEGABYTE  # of picked frames: 16 at 4K
_LONGEST_PX = 4096  # a larger frame is halved
_MOST_JUDGED = 900  # frames; of a longer video, only every few are judged
_TRACKED_PX, _JUDGED_PX = 400, 1000  # the longer side at which motion and sharpness are measured
# Motion is in frame lengths.
_SPACING = 0.07  # some 25 frames for a walk round a plot
_STRIDE = 0.03  # motion is summed in chords this long, so that a shaking hand adds nothing
_JUMP = 0.1  # taken for a step too large to follow
_LEAST_MOTION = 0.01
_FEWEST_CORNERS = 12
_ROUND_TRIP_PX = 1.0
_MIDDLE = 0.3  # a frame is sought this far to either side of its ideal place, as a share of the spacing
_BLURRED = 0.45  # of the sharpness that is usual nearby


def _damage(path: Path) -> str:
    """Why a video does not open, as far as an MP4's boxes tell."""
    size, at, boxes = path.stat().st_size, 0, list[bytes]()
    with path.open("rb") as file:
        while at + 8 <= size and len(boxes) < _MOST_BOXES:
            file.seek(at)
            head = file.read(16)
            length = int.from_bytes(head[8:] if head.startswith(b"\0\0\0\1") else head[:4]) or size - at
            boxes.append(head[4:8])
            at += max(length, 8)
    if boxes[:1] == [b"ftyp"] and at > size:
        return f"the video is truncated: it ends after {size:,} bytes. Copy it from the camera again"
    if boxes[:1] == [b"ftyp"] and b"moov" not in boxes:
        return "the video is truncated or corrupt: it lacks the index that is written when filming ends"
    return "the video is truncated or corrupt, or its codec is unknown"


def check_video(path: Path) -> None:
    """Raises `InputError` with the cause, unless the file is a video whose first frame can be decoded."""
    with _opened(path := Path(path)) as capture:
        if not capture.read()[0]:
            raise InputError(path, _damage(path))


def is_video(path: Path) -> bool:
    """Judged by content. False for a file that cannot be read."""
    return media_kind(path) == "video"


@contextmanager
def _opened(path: Path) -> Iterator[cv2.VideoCapture]:
    check_file(path, _FILE_LIMIT)
    if not is_video(path):  # FFmpeg would also follow playlists
        raise InputError(path, "is not an MP4, MOV, AVI or Matroska video, or its first bytes are damaged")
    with path.open("rb") as file:
        capture = cv2.VideoCapture(file, cv2.CAP_FFMPEG, [])
        try:
            if not capture.isOpened():
                raise InputError(path, _damage(path))
            capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)  # as the sensor has it, like every photo
            yield capture
        finally:
            capture.release()


def frame_size(path: Path) -> tuple[int, int]:
    """The width and height of the frames that `pick_frames` gives."""
    with _opened(path) as capture:
        size = int(capture.get(cv2.CAP_PROP_FRAME_WIDTH)), int(capture.get(cv2.CAP_PROP_FRAME_HEIGHT))
    return size if max(size) <= _LONGEST_PX else (size[0] // 2, size[1] // 2)


def _reduced(grey: Bytes, longest_px: int) -> Bytes:
    while max(grey.shape) > 1.4 * longest_px:
        grey = cv2.pyrDown(grey)
    return grey


def _sharpness(grey: Bytes) -> float:
    """Fine detail in the direction that has least, since motion blurs along one only."""
    pairs = (
        (grey[:, 1:], grey[:, :-1], 1),
        (grey[1:], grey[:-1], 1),
        (grey[1:, 1:], grey[:-1, :-1], 2),
        (grey[1:, :-1], grey[:-1, 1:], 2),
    )
    detail = min(cv2.norm(a, b, cv2.NORM_L2SQR) / (a.size * square) for a, b, square in pairs)
    return float(np.sqrt(detail) / (cv2.mean(grey)[0] + 16))


@dataclass
class _Odometer:
    """Follows corners from frame to frame, and sums how far the picture has moved."""

    last: Bytes | None = None
    start: Floats | None = None
    corners: Floats | None = None
    summed: float = 0.0
    chord: float = 0.0

    def advance(self, grey: Bytes) -> float:
        if self.corners is not None and self.start is not None and self.last is not None:
            there, found, _ = cv2.calcOpticalFlowPyrLK(self.last, grey, self.corners, None)
            back = cv2.calcOpticalFlowPyrLK(grey, self.last, there, None)[0]
            kept = (found[:, 0] == 1) & (np.linalg.norm(back - self.corners, axis=2)[:, 0] < _ROUND_TRIP_PX)
            self.start, self.corners = self.start[kept], there[kept]
            if kept.sum() < _FEWEST_CORNERS:
                self.chord += _JUMP
            else:
                moved = np.median(np.linalg.norm(there[kept] - self.start, axis=2)) / max(grey.shape)
                self.chord = max(self.chord, float(moved))
        if self.corners is None or self.chord >= _STRIDE or len(self.corners) < 2 * _FEWEST_CORNERS:
            corners = cv2.goodFeaturesToTrack(grey, 80, 0.01, max(grey.shape) / 25)
            enough = corners is not None and len(corners) >= _FEWEST_CORNERS
            self.start = self.corners = corners.reshape(-1, 1, 2) if enough else None
            self.summed, self.chord = self.summed + self.chord, 0.0
        self.last = grey
        return self.summed + self.chord


def _judge(path: Path) -> tuple[Ints, Floats, Floats]:
    """Frame numbers, the motion up to each, and its sharpness."""
    rows, odometer, number = [], _Odometer(), 0
    with _opened(path) as capture:
        every = 1 + max(0, int(capture.get(cv2.CAP_PROP_FRAME_COUNT))) // _MOST_JUDGED
        while capture.grab():
            if number % every == 0 and (frame := capture.retrieve()[1]) is not None:
                grey = _reduced(cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY), _JUDGED_PX)
                rows.append((number, odometer.advance(_reduced(grey, _TRACKED_PX)), _sharpness(grey)))
            number += 1
    if not rows:
        raise InputError(path, "the video holds no frame that can be decoded")
    numbers, motion, sharpness = np.array(rows).T
    return numbers.astype(int), motion, sharpness


def choose(motion: Floats, sharpness: Floats, most: int) -> list[int]:
    """The sharpest frame about each of evenly spaced places along the way. A blurred stretch gives none."""
    count = int(np.clip(round(motion[-1] / _SPACING) + 1, min(_FEWEST, most), most))
    place, chosen = motion / motion[-1] * (count - 1), set()
    for ideal in range(count):
        off = abs(place - ideal)
        nearby = sharpness[off <= max(3, off.min())]
        for reach in (_MIDDLE, 0.5):
            sharp = np.flatnonzero((off <= reach) & (sharpness > _BLURRED * np.percentile(nearby, 75)))
            if len(sharp):
                chosen.add(int(sharp[sharpness[sharp].argmax()]))
                break
    return sorted(chosen)


def pick_frames(path: Path) -> list[tuple[int, Bytes]]:
    """Frame numbers from 0, in order, with their RGB pixels. The video is read twice and never held whole."""
    size = frame_size(path)
    numbers, motion, sharpness = _judge(path)
    if motion[-1] < _LEAST_MOTION:
        raise InputError(path, "the picture never moves, or is blank. Walk round the plot while filming")
    most = min(_MOST, _MOST_BYTES // (3 * size[0] * size[1]))
    wanted, frames = set(numbers[choose(motion, sharpness, most)].tolist()), []
    with _opened(path) as capture:  # seeking is inexact in video of variable frame rate
        for number in range(max(wanted, default=-1) + 1):
            if capture.grab() and number in wanted and (frame := capture.retrieve()[1]) is not None:
                if frame.shape[1::-1] != size:
                    frame = cv2.resize(frame, size, interpolation=cv2.INTER_AREA)
                frames.append((number, cv2.cvtColor(frame, cv2.COLOR_BGR2RGB)))
    return frames
