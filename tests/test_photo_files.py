"""Photos as cameras and editors write them: stated layouts, newer formats, and every kind of TIFF."""

import base64
import hashlib
import io
import struct
import subprocess
import sys
import zlib

import av
import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from made_video import box
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageFile, ImageOps

import siqa_nb as siqa
from siqa_nb.media.colour import light_of
from siqa_nb.media.images import read_image
from siqa_nb.media.samples import sample_frames
from siqa_nb.media.video import is_video

pytestmark = pytest.mark.filterwarnings("error::siqa_nb.core.errors.StereoWarning")
FRAME = sample_frames(1)[0]
VIEWS = np.array(np.hsplit(FRAME, 2))
FINE = {"quality": 98, "subsampling": 0}


def assert_near(pair, views, levels=3):
    assert np.shape(pair.views) == np.shape(views) and np.abs(np.subtract(pair.views, views)).mean() < levels


def segment(marker, content):
    return bytes([0xFF, marker]) + struct.pack(">H", len(content) + 2) + content


def jps(save, name, pixels, layout, flags, is_stereo=1):
    descriptor = b"_JPSJPS_\0\4" + bytes([0, flags, layout, is_stereo]) + b"\0\0"
    return save(name, pixels, format="JPEG", extra=segment(0xE3, descriptor), **FINE)


@pytest.mark.parametrize("name", ["a.jps", "a.jpg"])
@pytest.mark.parametrize("left_first", [False, True])
@pytest.mark.parametrize("layout", ["interleaved", "sbs", "tb", "sbs-half", "tb-half"])
def test_the_jps_descriptor(save, name, layout, left_first):
    first, second = VIEWS if left_first else VIEWS[::-1]
    if layout == "interleaved":
        pixels = np.where(np.arange(64)[:, None, None] % 2, second, first)
    else:
        pixels = np.concatenate([first, second], axis=int("sbs" in layout))
        pixels = Image.fromarray(pixels).resize((96, 64)) if "half" in layout else pixels
    code, flags = {"interleaved": (1, 0), "sbs": (2, 0), "tb": (3, 0), "sbs-half": (2, 2), "tb-half": (3, 1)}[layout]
    file = jps(save, name, pixels, code, flags | 4 * left_first)
    assert_near(siqa.read_pair(file), VIEWS, 8)
    assert_near(siqa.read_pair(file, swap=True), VIEWS[::-1], 8)
    if layout != "interleaved":
        assert_near(siqa.read_pair(file, layout=layout), VIEWS, 8)


def test_jps_files_that_are_not_what_the_user_says(save):
    with pytest.raises(siqa.InputError, match="anaglyph, which cannot be unpacked"):
        siqa.read_pair(jps(save, "a.jps", FRAME, 4, 0))
    with pytest.raises(siqa.InputError, match="one plain view"):
        siqa.read_pair(jps(save, "a.jps", FRAME, 0, 0, is_stereo=0))
    with pytest.warns(siqa.StereoWarning, match=r"states its layout \(tb\) but was read as sbs"):
        assert_near(siqa.read_pair(jps(save, "a.jps", FRAME, 3, 4), layout="sbs"), VIEWS)
    assert_near(siqa.read_pair(save("bare.jps", np.hstack(VIEWS[::-1]), format="JPEG", **FINE), layout="sbs"), VIEWS)


@pytest.mark.parametrize("left_first", [0, 1])
def test_the_png_stereo_chunk_and_its_padding(save, left_first):
    views, chunk = VIEWS[:, :, :91], b"sTER" + bytes([left_first])
    first, second = views if left_first else views[::-1]
    content = (file := save("a.png", np.hstack([first, 0 * first[:, :5], second]))).read_bytes()
    file.write_bytes(content[:33] + b"\0\0\0\1" + chunk + zlib.crc32(chunk).to_bytes(4) + content[33:])
    assert_array_equal(siqa.read_pair(file).views, views)


def vr_photo(save, views, more="", as_element=False, lost=0, **options):
    """The right eye is spread over segments of 3 kB, which are stored out of order."""
    Image.fromarray(views[1]).save(eye := io.BytesIO(), "JPEG", **FINE)
    data = base64.b64encode(eye.getvalue()).decode().rstrip("=")
    start = '<x:xmpmeta xmlns:x="adobe:ns:meta/" xmlns:G="http://ns.google.com/photos/1.0/image/"'
    extended = (f"{start}><G:Data>{data}</G:Data></x:xmpmeta>" if as_element else f'{start} G:Data="{data}"/>').encode()
    guid = hashlib.md5(extended).hexdigest().upper()
    parts = [
        b"http://ns.adobe.com/xmp/extension/\0"
        + guid.encode()
        + struct.pack(">II", len(extended), at)
        + extended[at:][:3000]
        for at in range(0, len(extended), 3000)
    ]
    main = f'http://ns.adobe.com/xap/1.0/\0{start} G:Mime="image/jpeg" HasExtendedXMP="{guid}" {more}/>'.encode()
    extra = b"".join(segment(0xE1, part) for part in [main, *parts[lost:][::-1]])
    return save("a.vr.jpg", views[0], extra=extra, **FINE, **options)


def test_vr_photos(save):
    assert_near(siqa.read_pair(vr_photo(save, VIEWS)), VIEWS)
    assert_near(siqa.read_pair(vr_photo(save, VIEWS, as_element=True), swap=True), VIEWS[::-1])
    (exif := Image.Exif())[0x0112] = 6
    assert_near(siqa.read_pair(vr_photo(save, np.rot90(VIEWS, axes=(1, 2)), exif=exif)), VIEWS)
    panorama = 'xmlns:P="http://ns.google.com/photos/1.0/panorama/" P:ProjectionType="equirectangular"'
    assert_near(read := siqa.read_pair(vr_photo(save, VIEWS, panorama)), VIEWS)
    assert read.projection.name == "360"
    with pytest.raises(siqa.InputError, match="right eye is missing"):
        siqa.read_pair(vr_photo(save, VIEWS, lost=1))
    with pytest.raises(siqa.InputError, match="one plain view"):
        siqa.read_pair(vr_photo(save, VIEWS, 'xmlns:D="http://ns.google.com/photos/1.0/depthmap/"'))


def test_mono_is_for_any_photo(save):
    pair = siqa.read_pair(save("a.png", VIEWS[0]), layout="mono")
    assert pair.is_mono and np.array_equal(pair.right, VIEWS[0])
    file = save("a.mpo", VIEWS[0], save_all=True, append_images=[Image.fromarray(VIEWS[1])], **FINE)
    with pytest.warns(siqa.StereoWarning, match="two separate views"):
        assert_near(siqa.read_pair(file, layout="mono"), VIEWS[[0, 0]])


@pytest.mark.parametrize(("layout", "axis"), [("sbs", 1), ("tb", 0)])
def test_an_odd_size_loses_its_middle_line(save, layout, axis):
    file = save("a.png", np.concatenate([VIEWS[0], 0 * VIEWS[0].take([0], axis), VIEWS[1]], axis))
    assert_array_equal(siqa.read_pair(file, layout=layout).views, VIEWS)


def by_pillow(form, **options):
    Image.fromarray(FRAME).save(stream := io.BytesIO(), form, **options)
    return stream.getvalue()


LIGHT = light_of(FRAME / 255, "sRGB").astype(np.float32)  # for the formats that state linear light


def by_ffmpeg(codec, pixel_format):
    encoder = av.CodecContext.create(codec, "w")
    encoder.width, encoder.height, encoder.pix_fmt = 192, 64, pixel_format
    frame = av.VideoFrame.from_ndarray(*((LIGHT, pixel_format) if codec == "exr" else (FRAME, "rgb24")))
    return b"".join(map(bytes, encoder.encode(frame) + encoder.encode()))


def heic():
    pillow_heif.from_pillow(Image.fromarray(FRAME)).save(stream := io.BytesIO(), quality=95, chroma=444)
    return stream.getvalue()


def deep(bits):
    return np.rint(FRAME / 255 * (2**bits - 1)).astype(np.uint16)


ENCODERS = {
    "avif": lambda: by_pillow("AVIF", quality=100, subsampling="4:4:4", speed=10),
    "jxl": lambda: imagecodecs.jpegxl_encode(FRAME, lossless=True, effort=1),
    "float jxl in boxes": lambda: imagecodecs.jpegxl_encode(LIGHT, lossless=True, effort=1, usecontainer=True),
    "jxr": lambda: imagecodecs.jpegxr_encode(FRAME),
    "jpeg-ls": lambda: imagecodecs.jpegls_encode(FRAME),
    "12-bit jpeg": lambda: imagecodecs.jpeg8_encode(deep(12), 99, bitspersample=12, subsampling="444"),
    "heic": heic,
    "tga": lambda: by_pillow("TGA"),
    "qoi": lambda: imagecodecs.qoi_encode(FRAME),
    "dpx": lambda: by_ffmpeg("dpx", "gbrp10le"),
    "exr": lambda: by_ffmpeg("exr", "gbrpf32le"),
}


@pytest.mark.parametrize("form", ENCODERS)
def test_a_picture_is_read_by_its_content(tmp_path, form):
    content = ENCODERS[form]()
    for file in (tmp_path / "no ending", tmp_path / "a.jpg", tmp_path / "a.heic"):
        file.write_bytes(content)
        assert not is_video(file)
        assert_near(siqa.read_pair(file, layout="sbs"), VIEWS)
    file.write_bytes(content[:30])
    with pytest.raises(siqa.InputError, match="a.heic"):
        read_image(file)


@pytest.mark.parametrize("bits", [10, 12])
def test_deep_avif_and_jpeg_xl_keep_every_bit(tmp_path, bits):
    for content in (
        imagecodecs.avif_encode(deep(bits), 100, bitspersample=bits, speed=10),
        imagecodecs.jpegxl_encode(deep(bits), lossless=True, bitspersample=bits, effort=1, usecontainer=True),
    ):
        (tmp_path / "a").write_bytes(content)
        assert_array_equal(np.rint(read_image(tmp_path / "a") * (2**bits - 1) / 255), deep(bits))


def test_an_avif_stereo_group_is_refused_by_name(tmp_path):
    group = box(b"meta", bytes(4), box(b"grpl", box(b"ster", struct.pack(">5I", 0, 9, 2, 1, 2))))
    (tmp_path / "a.avif").write_bytes(ENCODERS["avif"]() + group)
    with pytest.raises(siqa.InputError, match="AVIF stereo group, which cannot be unpacked"):
        siqa.read_pair(tmp_path / "a.avif")


def test_a_huge_jpeg_xl_is_refused_from_its_header(tmp_path):
    square_of_40000 = (0b10 << 1) | (39_999 << 3) | (1 << 21) | (1 << 24)
    (tmp_path / "a.jxl").write_bytes(b"\xff\x0a" + square_of_40000.to_bytes(8, "little"))
    with pytest.raises(siqa.InputError, match="40000 x 40000, over the limit"):
        read_image(tmp_path / "a.jxl")


@pytest.mark.parametrize("alpha", [None, "unassalpha", "assocalpha"])
@pytest.mark.parametrize("photometric", ["minisblack", "miniswhite", "rgb"])
@pytest.mark.parametrize("depth", ["uint8", "12 bits", "uint16", "float16", "float32", "float64"])
def test_tiff_in_every_depth_with_every_alpha(tmp_path, depth, photometric, alpha):
    expected = FRAME[:16, :24] if photometric == "rgb" else FRAME[:16, :24, 1]
    values = np.atleast_3d(255 - expected if photometric == "miniswhite" else expected) / 255
    if alpha:
        opacity = np.broadcast_to(np.linspace(0.6, 1, 24)[:, None], (16, 24, 1))
        values = np.dstack([values * opacity if alpha == "assocalpha" else values, opacity])
    white = {"uint8": 255, "12 bits": 4095, "uint16": 65535}.get(depth)
    stored = (np.rint(values * white) if white else values).astype(depth.replace("12 bits", "uint16")).squeeze()
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric=photometric, extrasamples=alpha and [alpha])
    if white == 4095:  # packed here, because older releases of tifffile can read 12 bits but not write them
        packed = np.packbits(stored.reshape(-1, 1) >> np.arange(11, -1, -1) & 1).tobytes()
        with tifffile.TiffFile(tmp_path / "a.tif", mode="r+b") as tiff:
            page = tiff.pages[0]
            page.tags["BitsPerSample"].overwrite([12] * page.samplesperpixel)
            page.tags["StripByteCounts"].overwrite(len(packed))
            tiff.filehandle.seek(page.dataoffsets[0])
            tiff.filehandle.write(packed)
    assert_allclose(read_image(tmp_path / "a.tif"), expected, atol=1 if (white, alpha) == (255, "assocalpha") else 0.3)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_avif_and_tiff_in_every_orientation(tmp_path, save, orientation):
    (exif := Image.Exif())[0x0112] = orientation
    expected = np.asarray(ImageOps.exif_transpose(Image.open(save("a.png", FRAME, exif=exif))))
    avif = save("a.avif", FRAME, exif=exif, quality=100, subsampling="4:4:4", speed=10)
    assert np.abs(read_image(avif) - expected).mean() < 2
    file, tag = tmp_path / "a.tif", [(274, "H", 1, orientation)]
    tifffile.imwrite(file, FRAME[..., 1], extratags=tag)
    assert_array_equal(read_image(file), expected[..., 1])
    planes = np.moveaxis(np.float32(FRAME / 255), 2, 0)
    tifffile.imwrite(file, planes, photometric="rgb", planarconfig="separate", compression="zlib", extratags=tag)
    assert_array_equal(read_image(file), expected)
    tifffile.imwrite(
        file, FRAME[..., 1], colormap=np.tile(257 * np.arange(256, dtype=np.uint16), (3, 1)), extratags=tag
    )
    assert_array_equal(read_image(file)[..., 0], expected[..., 1])


@pytest.mark.parametrize("compression", [None, "lzw", "zlib", "packbits"])
def test_a_truncated_tiff(tmp_path, compression):
    tifffile.imwrite(file := tmp_path / "a.tif", FRAME, compression=compression, rowsperstrip=8)
    file.write_bytes(file.read_bytes()[:-5000])
    with pytest.raises(siqa.InputError, match="a.tif is truncated"):
        read_image(file)


def test_tiff_floats_out_of_range_and_thumbnails(tmp_path):
    tifffile.imwrite(file := tmp_path / "a.tif", np.float32([[-0.02, 0.2, 1.05]]))
    with pytest.warns(siqa.StereoWarning, match="clipped to 0..1"):
        assert_array_equal(read_image(file), [[0, 51, 255]])
    for value in (np.nan, 5000):
        tifffile.imwrite(file, np.float32([[0, value]]))
        with pytest.raises(siqa.InputError, match="a.tif runs from"):
            read_image(file)
    with tifffile.TiffWriter(file) as tiff:
        tiff.write(FRAME[::8, ::8], subfiletype=1)
        tiff.write(FRAME)
    assert_array_equal(read_image(file), FRAME)
    tifffile.imwrite(file, FRAME, extratags=[(50706, "B", 4, (1, 4, 0, 0))])
    with pytest.raises(siqa.InputError, match="raw file"):
        read_image(file)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.bmp", "a.tif"])
def test_pillows_limit_is_neither_changed_nor_in_the_way(save, monkeypatch, name):
    file, seen, load = save(name, FRAME), set(), ImageFile.ImageFile.load
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)
    monkeypatch.setattr(ImageFile.ImageFile, "load", lambda self: seen.add(Image.MAX_IMAGE_PIXELS) or load(self))
    assert read_image(file).shape == FRAME.shape
    assert seen | {Image.MAX_IMAGE_PIXELS} == {100}


def test_reading_a_photo_loads_no_heavy_library(save):
    code = "import sys, siqa_nb; from siqa_nb.media.video import is_video; assert not is_video(sys.argv[1]);"
    code += "siqa_nb.read_pair(sys.argv[1], layout='sbs'); print({'torch', 'av', 'tifffile'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code, save("a.png", FRAME)], text=True) == "set()\n"


@pytest.mark.parametrize("numbers", [(1, 2), (2, 1), (3, 1, 2), (None, None)])
def test_an_mpo_is_read_in_the_order_of_its_viewpoints(tmp_path, numbers):
    greys = [40 * (number or place + 1) for place, number in enumerate(numbers)]
    jpegs = [io.BytesIO() for _ in greys]
    for grey, jpeg in zip(greys, jpegs, strict=True):
        Image.new("RGB", (16, 16), (grey,) * 3).save(jpeg, "JPEG")

    def picture(place, sizes):
        own = struct.pack(">HHHIII", 1, 0xB101 if numbers[place] else 0xB204, 4, 1, numbers[place] or 1, 0)
        starts = [0, *np.cumsum(sizes)[:-1] - 10]
        listed = b"".join(struct.pack(">IIII", 0x20002, *each, 0) for each in zip(sizes, starts, strict=True))
        index = struct.pack(">HHHIIHHIII", 2, 0xB001, 4, 1, len(sizes), 0xB002, 7, len(listed), 38, 38 + len(listed))
        segment = b"MPF\0MM\0*\0\0\0\x08" + (b"" if place else index + listed) + own
        return b"\xff\xd8\xff\xe2" + struct.pack(">H", len(segment) + 2) + segment + jpegs[place].getvalue()[2:]

    sizes = [len(picture(place, [10] * len(greys))) for place in range(len(greys))]
    (tmp_path / "a.mpo").write_bytes(b"".join(picture(place, sizes) for place in range(len(greys))))
    for swap, expected in [(False, [40, 80]), (True, [80, 40])]:
        assert [view.mean() for view in siqa.read_pair(tmp_path / "a.mpo", swap=swap).views] == expected


@pytest.mark.parametrize(
    ("encode", "sides", "huge"),
    [
        (imagecodecs.jpegls_encode, (40, 56), (20000, 20000)),
        (lambda grey: imagecodecs.jpeg8_encode(grey.astype("u2"), bitspersample=12), (40, 56), (20000, 20000)),
        (imagecodecs.jpegxr_encode, (55, 39), (19999, 19999)),
    ],
)
def test_a_huge_rare_jpeg_is_refused_before_it_is_decoded(tmp_path, monkeypatch, encode, sides, huge):
    (tmp_path / "a.jpg").write_bytes(data := bytes(encode(np.zeros((40, 56), np.uint8))))
    assert read_image(tmp_path / "a.jpg").shape == (40, 56)
    (tmp_path / "a.jpg").write_bytes(data.replace(struct.pack(">2H", *sides), struct.pack(">2H", *huge), 1))
    for decoder in ("jpegls_decode", "jpeg8_decode", "jpegxr_decode"):
        monkeypatch.setattr(imagecodecs, decoder, None)
    with pytest.raises(siqa.InputError, match="20000 x 20000, over the limit"):
        read_image(tmp_path / "a.jpg")
