import av
import cv2
import numpy as np
import pytest

from rillwatch_surface import InputError, camera_name
from rillwatch_surface.formats._photos.video import choose, is_video, pick_frames
from tests.surface.formats.sites import write_photo

GROUND = cv2.normalize(
    sum(cv2.GaussianBlur(np.random.default_rng(s).normal(size=(200, 900)), (0, 0), s) * s for s in (1, 4)),
    *(None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U),
)


def film(path, places, codec="libx264", form="mp4", depth="yuv420p", blurred=()):
    with av.open(str(path), "w", format=form) as movie:
        options = {"preset": "ultrafast", "crf": "20", "x265-params": "log-level=none:pools=none"}
        stream = movie.add_stream(codec, 30, options)
        stream.width, stream.height, stream.pix_fmt = 320, 176, depth
        for number, left in enumerate(places):
            grey = GROUND[:176, left : left + 320]
            grey = cv2.blur(grey, (9, 1)) if number in blurred else grey
            movie.mux(stream.encode(av.VideoFrame.from_ndarray(np.dstack([grey, grey, grey // 2]), "rgb24")))
        movie.mux(stream.encode())
    return path


@pytest.mark.parametrize(
    ("codec", "form", "depth"), [("libx264", "mp4", "yuv420p"), ("libx265", "mov", "yuv420p10le")]
)
def test_frames_are_sharp_and_spaced_by_motion_and_not_by_time(tmp_path, codec, form, depth):
    shaking = [2 * (n % 2) for n in range(40)]
    places = np.array([*shaking, *range(0, 420, 5)])
    blurred = {n for n in range(len(places)) if n % 3 == 1}
    frames = pick_frames(film(tmp_path / "3fa9", places, codec, form, depth, blurred))
    numbers = [number for number, _ in frames]
    assert 16 <= len(numbers) <= 22
    assert not blurred & set(numbers)
    assert 5 <= np.diff(places[numbers]).min() <= np.diff(places[numbers]).max() <= 40
    for number, pixels in frames:
        grey = GROUND[:176, places[number] :][:, :320]
        assert np.abs(pixels.astype(int) - np.dstack([grey, grey, grey // 2])).mean() < 8
    assert camera_name(tmp_path / "3fa9") == "video-320x176"


def test_a_blurred_stretch_gives_no_frame_and_a_long_walk_no_more_than_asked():
    motion = np.linspace(0, 20, 600)
    chosen = choose(motion, np.where((motion > 10) & (motion < 11.5), 0.2, 1.0), 30)
    assert 26 <= len(chosen) < 30
    assert not [n for n in chosen if 10 < motion[n] < 11.5]


def test_a_still_truncated_or_false_video_is_refused(tmp_path):
    path = film(tmp_path / "a.mp4", [0] * 8)
    with pytest.raises(InputError, match="never moves"):
        pick_frames(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match=r"a\.mp4: the video is truncated"):
        pick_frames(path)
    assert not is_video(write_photo(path))
    with pytest.raises(InputError, match="is not an MP4"):
        pick_frames(path)
