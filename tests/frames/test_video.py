import csv
import shutil
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import tifffile
from clips import decibels, decoded, noisy, packets, pan, pixels, planes, to_bytes, write
from command_probes import results, save
from peak_memory import peak_memory

from imrestore.io.formats.video import writer
from imrestore.io.images import open_image, read_image

HOLE = "inpaint --region 8,8,6,6 --preset fast"


@pytest.mark.parametrize(
    ("suffix", "codec", "format"),
    [
        ("mp4", "libx264", "yuv420p"),
        ("mp4", "libx265", "yuv420p10le"),
        ("mp4", "mpeg4", "yuv420p"),
        ("mov", "prores_ks", "yuv422p10le"),
        ("mov", "libx264", "yuvj420p"),
        ("mkv", "ffv1", "yuv444p"),
        ("mkv", "libvpx-vp9", "yuv420p"),
        ("avi", "mjpeg", "yuvj422p"),
        ("avi", "libx264", "yuv420p"),
    ],
)
def test_a_video_keeps_its_coding_its_times_and_its_audio(cli, suffix, codec, format):
    quiet = {"x265-params": "log-level=none"} if codec == "libx265" else {}
    write(source := f"in.{suffix}", pan(), codec, format, options=quiet)
    cli(f"{HOLE} {source} -o {(output := f'out.{suffix}')}")
    with av.open(source) as before, av.open(output) as after:
        for name in ("name", "pix_fmt", "width", "average_rate"):
            assert getattr(after.streams.video[0], name) == getattr(before.streams.video[0], name)
        assert after.metadata["title"] == "A walk"
        assert after.streams.audio[0].language == before.streams.audio[0].language
    assert packets(output) == packets(source)
    times = [sorted(frame.time for frame in decoded(name)) for name in (source, output)]
    assert times[0] == pytest.approx(times[1], abs=1e-3)
    assert decibels(pixels(source), pixels(output)) > 34


@pytest.mark.parametrize(
    "format", ["yuv420p", "yuv422p10le", "gray", "gray16le", "bgr0", "gbrp10le"]
)
def test_a_lossless_video_keeps_every_sample_outside_the_holes(cli, format):
    write("in.mkv", noisy(pan(size=(63, 95)), 40), "ffv1", format)
    assert "lossy" not in cli(f"{HOLE} in.mkv -o out.mkv").output
    for before, after in zip(decoded("in.mkv"), decoded("out.mkv"), strict=True):
        assert after.format.name == format
        if format == "bgr0":
            ones, twos = ([each.to_ndarray(format="rgb24")] for each in (before, after))
        else:
            ones, twos = planes(before), planes(after)
        assert not np.array_equal(ones[0], twos[0])
        for one, two in zip(ones, twos, strict=True):
            assert np.array_equal(one[14:], two[14:])
            assert np.array_equal(one[:, 14:], two[:, 14:])


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_a_variable_rate_rotation_aspect_and_colour_are_kept(cli, suffix):
    def prepare(file, track):
        track.set_display_rotation(-90)
        context = track.codec_context
        context.sample_aspect_ratio = Fraction(4, 3)
        context.colorspace, context.color_primaries, context.color_trc = 9, 9, 18

    times = [0, 33, 70, 200, 233, 500, 520]
    write(f"in.{suffix}", pan(), times=times, prepare=prepare, options={"crf": "12"})
    upright = read_image(Path(f"in.{suffix}"))[0].pixels
    assert decibels(upright[..., 1], np.rot90(pan()[0], -1)[..., 1]) > 28
    cli(f"{HOLE} in.{suffix} -o out.{suffix}")
    before, after = decoded(f"in.{suffix}"), decoded(f"out.{suffix}")
    assert [frame.time for frame in after] == [frame.time for frame in before]
    first = after[0]
    assert (first.rotation, first.width) == (-90, 96)
    assert (first.colorspace, first.color_primaries, first.color_trc) == (9, 9, 18)
    with av.open(f"out.{suffix}") as file:
        assert file.streams.video[0].sample_aspect_ratio == Fraction(4, 3)


@pytest.mark.parametrize(("space", "span"), [(1, 1), (1, 2), (5, 1), (9, 1)])
@pytest.mark.parametrize("format", ["yuv444p", "yuv444p10le"])
def test_changed_pixels_are_coded_with_the_videos_own_matrix_and_range(cli, space, span, format):
    def prepare(file, track):
        track.codec_context.colorspace, track.codec_context.color_range = space, span

    flat = np.broadcast_to(np.uint8([180, 90, 60]), (3, 32, 32, 3)).copy()
    write("in.mkv", flat, "ffv1", format, prepare=prepare)
    cli("upscale in.mkv --factor 2 --solver tv -o out.mkv")
    for one, two in zip(*(planes(decoded(name)[0]) for name in ("in.mkv", "out.mkv")), strict=True):
        assert abs(float(two.mean()) - one.mean()) <= 1


def test_ffv1_keeps_the_pixel_aspect_and_one_frame_its_audio(cli):
    def prepare(file, track):
        track.codec_context.sample_aspect_ratio = Fraction(16, 15)

    write("in.mp4", pan(1), prepare=prepare)
    cli(f"{HOLE} in.mp4 --quality 100 -o out.mkv")
    with av.open("out.mkv") as file:
        assert file.streams.video[0].sample_aspect_ratio == Fraction(16, 15)
        assert file.streams.audio


def test_subtitles_and_chapters_are_kept(cli):
    write("plain.mkv", pan())
    Path("words.srt").write_text("1\n00:00:00,040 --> 00:00:00,200\nGood morning\n")
    chapter = {"id": 1, "start": 0, "end": 200, "time_base": Fraction(1, 1000)}
    with (
        av.open("plain.mkv") as plain,
        av.open("words.srt") as words,
        av.open("in.mkv", "w") as out,
    ):
        tracks = [(each, out.add_stream_from_template(each.streams[0])) for each in (plain, words)]
        out.set_chapters([{**chapter, "metadata": {"title": "Dawn"}}])
        for source, track in tracks:
            for packet in filter(lambda each: each.size, source.demux(source.streams[0])):
                packet.stream = track
                out.mux(packet)
    cli(f"{HOLE} in.mkv -o out.mkv")
    assert packets("out.mkv", "subtitles") == [(b"Good morning", 0.04)]
    with av.open("out.mkv") as file:
        assert file.chapters()[0]["metadata"] == {"title": "Dawn"}
    assert "cannot hold its srt subtitle" in cli(f"{HOLE} in.mkv -o out.mp4", 2).output
    assert not Path("out.mp4").exists()


def test_quality_100_is_ffv1_and_stills_become_video_and_back(cli):
    write("in.mp4", pan())
    assert "h264 is lossy" in cli(f"{HOLE} in.mp4 -o lossy.mkv").output
    cli(f"{HOLE} in.mp4 --quality 100 -o out.mkv")
    with av.open("out.mkv") as file:
        assert file.streams.video[0].name == "ffv1"
    assert packets("out.mkv")[1][0] == packets("in.mp4")[1][0]
    assert "cannot hold the audio" in cli(f"{HOLE} in.mp4 -o out.tif").output
    cli(f"{HOLE} out.tif -o again.mkv")
    assert np.array_equal(pixels("again.mkv")[:, 20:], tifffile.imread("out.tif")[:, 20:])
    cli(f"{HOLE} out.tif -o again.mp4")
    assert decibels(pixels("again.mp4"), tifffile.imread("out.tif")) > 30


def test_a_video_that_needs_nothing_is_not_coded_again(cli):
    write("in.mp4", pan(), options={"crf": "8"}, format="yuv444p")
    assert "nothing" in cli("auto in.mp4").output
    cli("auto in.mp4 -o out.mp4 --report same.csv")
    assert Path("out.mp4").read_bytes() == Path("in.mp4").read_bytes()
    cli(f"{HOLE} in.mp4 -o out.mkv --report other.csv")
    for name, changed in ("same", "false"), ("other", "true"):
        assert (
            next(csv.DictReader(Path(f"{name}.csv").read_text().splitlines()))["changed"] == changed
        )


def test_interlaced_video_is_refused_with_the_line_that_mends_it(cli):
    write("in.mp4", pan(), options={"x264-params": "tff=1"})
    assert "-vf bwdif" in cli("denoise in.mp4 -o out.mp4", 2).output
    cli("metric in.mp4 in.mp4")


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "avi"])
def test_a_cut_file_is_refused(cli, suffix):
    write(name := Path(f"in.{suffix}"), noisy(pan(30, (0, 1))))
    name.write_bytes(name.read_bytes()[: name.stat().st_size * 6 // 10])
    assert "damaged or incomplete video" in cli(f"denoise {name} -o out.mkv", 2).output


def test_an_interrupted_run_leaves_the_old_output(cli, monkeypatch):
    write("in.mp4", pan())
    Path("out.mp4").write_bytes(b"earlier")
    add = writer._Track.add

    def interrupted(self, page, time, *rest):
        if time > 0.1:
            raise KeyboardInterrupt
        add(self, page, time, *rest)

    monkeypatch.setattr(writer._Track, "add", interrupted)
    cli(f"{HOLE} in.mp4 -o out.mp4", 130)
    assert {path.name for path in Path().iterdir()} == {"in.mp4", "out.mp4"}
    assert Path("out.mp4").read_bytes() == b"earlier"


def test_videos_in_a_folder_are_taken_only_where_there_are_no_pictures(cli):
    Path("in").mkdir()
    write("in/a.mp4", pan(3))
    cli(f"{HOLE} in -o first/")
    assert Path("first/a.mp4").exists()
    save("in/b.png", pan(1)[0])
    assert "a video among pictures" in cli(f"{HOLE} in -o second/").output
    assert [path.name for path in Path("second").iterdir()] == ["b.png"]


def test_frames_are_had_in_any_order(cli):
    write("in.mkv", frames := pan(40, (0, 1), (16, 16)), "ffv1", "bgr0")
    pages = open_image(Path("in.mkv"), "in.mkv")
    for index in (39, 2, 30, 29, 0):
        assert np.array_equal(pages[index].pixels, frames[index])


def test_metric_names_the_worst_frame(cli):
    frames = pan()
    write("a.mkv", frames, "ffv1", "bgr0")
    frames[4] = to_bytes(frames[4] * 0.7)
    write("b.mkv", frames, "ffv1", "bgr0")
    assert "worst frame: 5" in cli("metric a.mkv b.mkv").output
    shutil.copy("a.mkv", "c.mkv")
    assert results(cli("metric a.mkv c.mkv --json"))[0]["identical"]


def test_memory_does_not_grow_with_length(cli):
    def peak(count):
        write("in.mkv", np.repeat(pan(2, size=(96, 96)), count // 2, 0), "ffv1", "bgr0", audio="")
        return peak_memory(lambda: cli("deflicker in.mkv -o out.mkv --jobs 1"))

    assert peak(80) < peak(20) + 30 * 96 * 96 * 3
