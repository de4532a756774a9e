"""Profiles, primaries and transfer curves: every file reads as the sRGB picture that a player shows."""

import io

import av
import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, PngImagePlugin

import siqa_nb as siqa
from siqa_nb.media.formats.colour_tags import _EXIF, _INTEROPERABILITY
from siqa_nb.media.samples import sample_frames, sample_video

pytestmark = pytest.mark.filterwarnings("error::siqa_nb.core.errors.StereoWarning")
FRAME = (0.8 * sample_frames(1)[0]).astype(np.uint8)  # below the knee of the tone mapping
LIGHT = np.where(FRAME <= 10, FRAME / 255 / 12.92, ((FRAME / 255 + 0.055) / 1.055) ** 2.4)
# From sRGB's primaries, as BT.2087 and SMPTE's RP 177 give them.
TO_2020 = [[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.0880, 0.8956]]
TO_P3 = [[0.8225, 0.1775, 0], [0.0332, 0.9668, 0], [0.0171, 0.0724, 0.9105]]
SRGB, ADOBE = imagecodecs.cms_profile("srgb"), imagecodecs.cms_profile("adobergb")
IN_ADOBE = imagecodecs.cms_transform(FRAME, SRGB, ADOBE, colorspace="rgb", outcolorspace="rgb")


def pq(light):
    power = (light * 203 / 10_000) ** 0.1593017578125
    return ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375


def hlg(light):
    luminance = np.maximum(light @ [0.2627, 0.678, 0.0593], 1e-9)[..., None]
    scene = 0.265 * light * luminance ** (1 / 1.2 - 1)  # BT.2100's system gamma, undone
    return np.where(scene <= 1 / 12, np.sqrt(3 * scene), 0.17883 * np.log(np.abs(12 * scene - 0.28467)) + 0.55991)


def srgb(light):
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


SPACES = {
    (9, 16): pq(LIGHT @ np.transpose(TO_2020)),
    (12, 16): pq(LIGHT @ np.transpose(TO_P3)),
    (9, 18): hlg(LIGHT @ np.transpose(TO_2020)),
    (9, 14): srgb(LIGHT @ np.transpose(TO_2020)),
    (12, 13): srgb(LIGHT @ np.transpose(TO_P3)),
    (1, 8): LIGHT,
    (1, 5): LIGHT ** (1 / 2.8),
}


def deep(code, bits=16):
    return np.rint(code * (2**bits - 1)).astype(np.uint16)


def error_of(pair):
    return np.abs(np.hstack(pair.views) - FRAME).mean()


def assert_is_converted(read, file, levels=0.6):
    shown, stored = read(file, layout="sbs"), read(file, layout="sbs", as_stored=True)
    assert "sRGB" in shown.notes[0] and not stored.notes
    shown, stored = (each.frame(0) if read is siqa.read_video else each for each in (shown, stored))
    assert error_of(shown) < levels < 1.5 * levels < error_of(stored)


def tagged_video(file, code, numbers, codec="ffv1", pixels="yuv444p12le"):
    frame = av.VideoFrame.from_ndarray(deep(code), "rgb48le").reformat(format=pixels)
    frame.color_primaries, frame.color_trc = numbers
    with av.open(file, "w") as container:
        stream = container.add_stream(codec, 25, {"qp": "0"} if codec == "libx264" else {})
        encoder = stream.codec_context
        encoder.height, encoder.width, encoder.pix_fmt = *code.shape[:2], pixels
        context = stream.codec_context
        (context.color_primaries, context.color_trc), context.colorspace = numbers, 6
        container.mux(stream.encode(frame) + stream.encode())
    return file


@pytest.mark.parametrize("numbers", SPACES)
def test_video_in_any_space(tmp_path, numbers):
    assert_is_converted(siqa.read_video, tagged_video(tmp_path / "a.mkv", SPACES[numbers], numbers))


@pytest.mark.parametrize(
    ("name", "codec", "pixels"),
    [("a.mp4", "libx264", "yuv444p10le"), ("a.ts", "libx264", "yuv444p10le"), ("a.mkv", "ffv1", "gbrp12le")],
)
def test_hdr_in_any_container_is_named_in_the_details(tmp_path, name, codec, pixels):
    file = tagged_video(tmp_path / name, SPACES[9, 16], (9, 16), codec, pixels)
    assert_is_converted(siqa.read_video, file, levels=1)
    notes = siqa.score(file, "psnr", reference=file, layout="sbs").details["notes"]
    assert ["no metric here was made for HDR" in note for note in notes] == [True, True] and "reference" in notes[1]
    assert "notes" not in siqa.score(file, "psnr", reference=file, layout="sbs", as_stored=True).details


def test_highlights_stay_apart(tmp_path):
    light = np.array([100, 203, 400, 1000, 4000]).repeat(8)[None, :, None] * np.ones((8, 1, 3)) / 203
    file = tagged_video(tmp_path / "a.mkv", pq(light), (9, 16), pixels="gbrp16le")
    levels = siqa.read_video(file, layout="mono").frame(0).left
    assert (np.diff(levels[0, ::8, 1]) > 1).all() and levels[0, 0, 1] == pytest.approx(186.1, abs=1)


@pytest.mark.parametrize("numbers", [(1, 1), (1, 13), (2, 2), (1, 6)])
def test_bt709_is_untouched(tmp_path, numbers):
    file = tagged_video(tmp_path / "a.mkv", FRAME / 255, numbers)
    shown, stored = (siqa.read_video(file, layout="sbs", as_stored=each) for each in (False, True))
    assert np.array_equal(shown.frame(0).views, stored.frame(0).views) and not shown.notes


def by_pillow(pixels, form, **options):
    Image.fromarray(pixels).save(stream := io.BytesIO(), form, **options)
    return stream.getvalue()


def png_with(pixels, chunk, content):
    (chunks := PngImagePlugin.PngInfo()).add(chunk, content)
    header = by_pillow(FRAME[:1, :1], "PNG", pnginfo=chunks)
    whole = imagecodecs.png_encode(pixels)
    return whole[:33] + header[33 : 45 + len(content)] + whole[33:]


def tiff(pixels, profile):
    tifffile.imwrite(stream := io.BytesIO(), pixels, photometric="rgb", iccprofile=profile)
    return stream.getvalue()


def heic(pixels, **options):
    pillow_heif.from_pillow(Image.fromarray(pixels)).save(stream := io.BytesIO(), quality=-1, chroma=444, **options)
    return stream.getvalue()


def camera_jpeg():
    exif = Image.Exif()
    exif[_EXIF] = {0xA001: 0xFFFF, _INTEROPERABILITY: {1: "R03"}}
    return by_pillow(IN_ADOBE, "JPEG", quality=100, subsampling=0, exif=exif)


IN_P3 = np.rint(255 * SPACES[12, 13]).astype(np.uint8)
PHOTOS = {
    "jpeg": lambda: by_pillow(IN_ADOBE, "JPEG", quality=100, subsampling=0, icc_profile=ADOBE),
    "jpeg with a camera's mark": camera_jpeg,
    "png": lambda: by_pillow(IN_ADOBE, "PNG", icc_profile=ADOBE),
    "webp": lambda: by_pillow(IN_ADOBE, "WEBP", lossless=True, icc_profile=ADOBE),
    "avif": lambda: by_pillow(IN_ADOBE, "AVIF", quality=100, subsampling="4:4:4", speed=10, icc_profile=ADOBE),
    "heic": lambda: heic(IN_ADOBE, icc_profile=ADOBE),
    "heic with numbers": lambda: heic(IN_P3, color_primaries=12, transfer_characteristics=13),
    "16-bit tiff": lambda: tiff(deep(IN_ADOBE / 255), ADOBE),
    "linear tiff": lambda: tiff(np.float32(LIGHT), imagecodecs.cms_profile("linearrgb")),
    "linear png": lambda: png_with(deep(LIGHT), b"gAMA", (100_000).to_bytes(4)),
    "pq png": lambda: png_with(deep(SPACES[9, 16]), b"cICP", bytes([9, 16, 0, 1])),
    "hlg avif": lambda: imagecodecs.avif_encode(
        deep(SPACES[9, 18], 10), 100, bitspersample=10, speed=10, primaries=9, transfer=18
    ),
    "linear jxr": lambda: imagecodecs.jpegxr_encode(np.float32(LIGHT)),
}


@pytest.mark.parametrize("form", PHOTOS)
def test_a_photo_in_any_space(tmp_path, form):
    (tmp_path / "a").write_bytes(PHOTOS[form]())
    assert_is_converted(siqa.read_pair, tmp_path / "a", levels=1 if form == "avif" else 0.8)


def test_views_and_frames_with_different_profiles(tmp_path):
    (tmp_path / "0.png").write_bytes(by_pillow(FRAME[:, :96], "PNG"))
    (tmp_path / "1.png").write_bytes(by_pillow(IN_ADOBE[:, 96:], "PNG", icc_profile=ADOBE))
    assert error_of(siqa.read_pair(tmp_path / "0.png", tmp_path / "1.png")) < 0.3
    clip = siqa.read_video(tmp_path, layout="mono")
    assert error_of(siqa.StereoPair(*(pair.left for pair in clip))) < 0.3 and "profile" in clip.notes[0]


def test_a_video_of_pictures_with_a_profile(tmp_path):
    for form, codec, pixels in [("png", "png", "rgb24"), ("jpeg", "mjpeg", "yuvj444p")]:
        with av.open(tmp_path / "a.mov", "w") as container:
            stream, packet = container.add_stream(codec, 25), av.Packet(PHOTOS[form]())
            encoder = stream.codec_context
            encoder.width, encoder.height, encoder.pix_fmt = 192, 64, pixels
            packet.stream, packet.pts, packet.dts, packet.is_keyframe = stream, 0, 0, True
            container.mux(packet)
        assert_is_converted(siqa.read_video, tmp_path / "a.mov", levels=0.8)


def test_a_matrix_that_is_not_converted_is_named(tmp_path):
    file = sample_video(tmp_path / "a.mp4", [FRAME], options={"x264-params": "colormatrix=YCgCo"})
    with pytest.warns(siqa.StereoWarning, match="YCgCo"):
        siqa.read_video(file, layout="sbs")


def test_a_grey_profile(tmp_path):
    (tmp_path / "a").write_bytes(
        by_pillow(deep(LIGHT[..., 1]), "PNG", icc_profile=imagecodecs.cms_profile("gray", gamma=1.0))
    )
    assert np.abs(siqa.read_pair(tmp_path / "a", layout="mono").left - FRAME[..., 1]).max() < 0.2


def test_a_profile_of_srgb_changes_nothing_and_a_damaged_one_is_named(tmp_path):
    (tmp_path / "a").write_bytes(by_pillow(FRAME, "PNG", icc_profile=SRGB))
    assert_array_equal(siqa.read_pair(tmp_path / "a", layout="mono").left, FRAME)
    (tmp_path / "a").write_bytes(by_pillow(FRAME, "PNG", icc_profile=ADOBE[:200]))
    with pytest.warns(siqa.StereoWarning, match="damaged colour profile"):
        assert_array_equal(siqa.read_pair(tmp_path / "a", layout="mono").left, FRAME)


def test_one_picture_in_the_files_of_other_programs(data):
    folder = data / "awkward/motorcycle"
    assert float(siqa.score(folder / "pq.mp4", "psnr", reference=folder / "sdr.mp4", layout="sbs")) > 35
    p3, plain = ((folder / f"{name}_l.jpg", folder / f"{name}_r.jpg") for name in ("p3", "srgb"))
    assert (
        float(siqa.score(p3, "psnr", reference=plain))
        > float(siqa.score(p3, "psnr", reference=plain, as_stored=True)) + 3
    )
    assert not {"brightness", "colour"} & {*siqa.check((plain[0], p3[1])).problems}
