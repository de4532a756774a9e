"""Picture files as users have them."""

import struct
import warnings
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image, ImageOps

import siqa_nb as siqa
from siqa_nb.media.images import read_image
from siqa_nb.vision.disparity import ssim_disparity

RNG = np.random.default_rng(0)
PIXELS = RNG.integers(0, 256, (12, 16, 3), np.uint8)
DEEP = RNG.integers(0, 65536, (12, 16, 3), np.uint16)


@pytest.mark.parametrize("name", ["a.png", "A b.BMP", "été.Tiff", "a.webp"])
def test_lossless_formats(save, name):
    np.testing.assert_array_equal(read_image(save(name, PIXELS, lossless=True)), PIXELS)


@pytest.mark.parametrize(
    ("mode", "suffix"),
    [("L", "png"), ("LA", "png"), ("1", "png"), ("P", "png"), ("RGBA", "png"), ("CMYK", "tif"), ("CMYK", "jpg")],
)
def test_colour_modes(tmp_path, pair, mode, suffix):
    picture = Image.fromarray(pair.left.astype(np.uint8)).convert(mode)
    picture.save(tmp_path / f"a.{suffix}", **({"quality": 100} if suffix == "jpg" else {}))
    expected = np.asarray(picture.convert("L" if mode in ("L", "LA", "1") else "RGB"))
    np.testing.assert_allclose(read_image(tmp_path / f"a.{suffix}"), expected, atol=3 if suffix == "jpg" else 0)


@pytest.mark.parametrize("pixels", [DEEP, DEEP[..., 0], np.dstack([DEEP, DEEP[..., :1]])], ids=["rgb", "grey", "rgba"])
@pytest.mark.parametrize("form", ["png", "tiff", "big-endian lzw tiff"])
def test_sixteen_bits_are_kept(tmp_path, pixels, form):
    if form == "png":
        (tmp_path / "a").write_bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels)))
    else:
        tifffile.imwrite(tmp_path / "a", pixels, **({"byteorder": ">", "compression": "lzw"} if "lzw" in form else {}))
    np.testing.assert_array_equal(
        np.rint(257 * read_image(tmp_path / "a")), pixels[..., :3] if pixels.ndim == 3 else pixels
    )


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation(tmp_path, save, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    expected = np.asarray(ImageOps.exif_transpose(Image.open(save("a.png", PIXELS, exif=exif))))
    tifffile.imwrite(tmp_path / "deep.tif", 257 * PIXELS.astype(np.uint16), extratags=[(274, "H", 1, orientation)])
    for file in (tmp_path / "a.png", tmp_path / "deep.tif", save("a.tif", PIXELS, exif=exif)):
        np.testing.assert_array_equal(read_image(file), expected)


@pytest.mark.filterwarnings("ignore::siqa_nb.core.errors.StereoWarning")
@given(
    views=st.tuples(st.integers(1, 9), st.integers(1, 9)).flatmap(lambda size: arrays(np.uint8, (2, *size, 3))),
    layout=st.sampled_from(["sbs", "tb"]),
    swap=st.booleans(),
)
def test_any_packed_pair_comes_back(save, views, layout, swap):
    read = siqa.read_pair(save("a.png", np.concatenate(views, axis=int(layout == "sbs"))), layout=layout, swap=swap)
    np.testing.assert_array_equal(read.views, views[::-1] if swap else views)


@pytest.mark.filterwarnings("ignore")
@given(
    suffix=st.sampled_from(["png", "jpg", "bmp", "tif", "webp"]),
    place=st.floats(0, 0.999),
    byte=st.none() | st.integers(0, 255),
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(save, suffix, place, byte):
    file = save(f"a.{suffix}", PIXELS)
    content, at = file.read_bytes(), int(place * file.stat().st_size)
    file.write_bytes(content[:at] if byte is None else content[:at] + bytes([byte]) + content[at + 1 :])
    try:
        assert np.isfinite(read_image(file)).all()
    except siqa.InputError as error:
        assert file.name in str(error)


def test_files_that_cannot_be_used(tmp_path, save, pair):
    whole = save("whole.jpg", pair.left)
    contents = {"is empty": b"", "truncated": whole.read_bytes()[:5000], "not a picture": b"hello"}
    for cause, content in contents.items():
        (tmp_path / "bad.jpg").write_bytes(content)
        with pytest.raises(siqa.InputError, match=f"bad.jpg.*{cause}"):
            siqa.read_pair(tmp_path / "bad.jpg", whole)
    for cause, arguments in {
        "does not exist": [tmp_path / "none.png"],
        "is a folder": [tmp_path],
        "--layout": [whole],
        "differ in size": [whole, save("b.png", PIXELS)],
    }.items():
        with pytest.raises(siqa.InputError, match=cause):
            siqa.read_pair(*arguments)
    with pytest.raises(siqa.InputError, match="no halves"):
        siqa.read_pair(save("line.png", PIXELS[:, :1]), layout="sbs")


def test_a_huge_picture_is_refused_from_its_header(save):
    file = save("huge.png", PIXELS)
    content = bytearray(file.read_bytes())
    content[16:24] = struct.pack(">II", 40_000, 40_000)
    content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
    file.write_bytes(content)
    with pytest.raises(siqa.InputError, match="40000 x 40000, over the limit"):
        read_image(file)


@pytest.mark.parametrize(
    ("value", "cause"),
    [(np.nan, "NaN"), (np.inf, "infinite"), (-0.5, "outside"), (300.0, "outside"), (1.2, "data_range")],
)
def test_floats_out_of_range(value, cause):
    pixels = np.full((8, 8), 0.5)
    pixels[3, 3] = value
    with pytest.raises(siqa.InputError, match=cause):
        siqa.StereoPair(pixels, pixels)


def test_an_mpo_with_a_preview_is_not_stereo(save, pair):
    file = save("a.mpo", pair.left, save_all=True, append_images=[Image.fromarray(PIXELS)])
    with pytest.raises(siqa.InputError, match="only a preview"):
        siqa.read_pair(file)


def test_two_stereo_files_are_not_one_pair(save, pair):
    file = save("a.mpo", pair.left, save_all=True, append_images=[Image.fromarray(pair.right.astype(np.uint8))])
    assert siqa.read_pair(file).shape == pair.shape
    with pytest.raises(siqa.InputError, match="both views by itself"):
        siqa.read_pair(file, file)


def test_doubtful_pairs_warn(save, pair):
    with pytest.warns(siqa.StereoWarning, match="identical"):
        siqa.read_pair(save("a.png", pair.left), save("b.png", pair.left))
    with pytest.warns(siqa.StereoWarning, match="misaligned by about 5"):
        siqa.read_pair(save("a.png", pair.left[5:]), save("b.png", pair.right[:-5]))


def test_camera_files(data):
    mpo, jps = Image.open(data / "camera/sugarshack.mpo"), np.asarray(Image.open(data / "camera/02-super-mario.jps"))
    np.testing.assert_array_equal(siqa.read_pair(data / "camera/sugarshack.mpo").left, np.asarray(mpo))
    np.testing.assert_array_equal(siqa.read_pair(data / "camera/02-super-mario.jps").left, jps[:, 522:])


def test_a_spatial_photo_takes_its_eye_order_from_the_file(data, tmp_path):
    content = (data / "camera/spatial_photo.heic").read_bytes()
    at = content.index(b"ster") + 16
    (tmp_path / "reversed.HEIC").write_bytes(
        content[:at] + content[at + 4 : at + 8] + content[at : at + 4] + content[at + 8 :]
    )
    usual, exchanged = siqa.read_pair(data / "camera/spatial_photo.heic"), siqa.read_pair(tmp_path / "reversed.HEIC")
    assert np.array_equal(usual.left, exchanged.right)
    assert np.median(ssim_disparity(usual.map(lambda view: view[::4, ::4]))) > 0


def test_the_gap_of_a_frame_packed_picture_is_no_misalignment(save, pair):
    left, right = np.pad(pair.left, [(0, 9), (0, 0), (0, 0)]), np.pad(pair.right, [(9, 0), (0, 0), (0, 0)])
    with warnings.catch_warnings(action="error"):
        siqa.read_pair(save("a.png", left), save("b.png", right))
    with pytest.warns(siqa.StereoWarning, match="misaligned by about 6"):
        siqa.read_pair(save("a.png", left), save("b.png", np.insert(right, [10] * 6, right[10], axis=0)[:-6]))
