"""Video files that no encoder here writes by itself, built from the formats' own rules."""

import re
import struct

import av
import numpy as np

from siqa_nb.media.samples import sample_video

X265 = "log-level=none:pools=none:frame-threads=1"


def box(name, *contents):
    return struct.pack(">I", 8 + sum(map(len, contents))) + name + b"".join(contents)


def add_to_sample_entry(file, extra, depth=7):
    """Put boxes into the description of an MP4's H.264 track, or at `depth` 2 into the track itself.

    The `moov` box is last, so no packet moves."""
    data = bytearray(file.read_bytes())
    at = data.rindex(b"moov")
    for name in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1")[:depth]:
        at = data.index(name, at)
        (length,) = struct.unpack(">I", data[at - 4 : at])
        data[at - 4 : at] = struct.pack(">I", length + len(extra))
    file.write_bytes(data[: at - 4 + length] + extra + data[at - 4 + length :])
    return file


def set_matrix(file, a, b, c, d):
    """Overwrite the display matrix in an MP4's track header."""
    data = bytearray(file.read_bytes())
    at = data.rindex(b"tkhd") + 44
    data[at : at + 20] = struct.pack(">5i", *(round(65536 * value) for value in (a, b, 0, c, d)))
    file.write_bytes(data)
    return file


def set_edit(file, skipped, shown):
    """Make the one edit of an MP4 at 25 frames a second show only some frames."""
    data = bytearray(file.read_bytes())
    at = data.rindex(b"elst") + 12
    start = int.from_bytes(data[at + 4 : at + 8])
    per_second = int.from_bytes(data[data.rindex(b"mvhd") + 16 :][:4])
    data[at : at + 8] = struct.pack(">II", shown * per_second // 25, start + 512 * skipped)
    file.write_bytes(data)
    return file


def copy_from_keyframe(source, target, number):
    """Cut without compressing again. Returns the number of the frame that the keyframe shows."""
    with av.open(source) as old, av.open(target, "w") as new:
        stream = new.add_stream_from_template(old.streams.video[0])
        packets = [packet for packet in old.demux() if packet.size]
        start = [at for at, packet in enumerate(packets) if packet.is_keyframe][number]
        assert any(packet.pts < packets[start].pts for packet in packets[start:]), "the group is not open"
        first = sum(packet.pts < packets[start].pts for packet in packets)
        for packet in packets[start:]:
            packet.stream = stream
            new.mux(packet)
    return first


def several_tracks(file, tracks, titles=()):
    """One MPEG-4 track for each list of frames, in which None is a dropped frame."""
    with av.open(file, "w") as container:
        streams = [container.add_stream("mpeg4", 25, {"qmax": "2"}) for _ in tracks]
        for stream, frames in zip(streams, tracks, strict=True):
            encoder = stream.codec_context
            encoder.height, encoder.width = frames[0].shape[:2]
        for stream, title in zip(streams, titles, strict=False):
            stream.metadata["title"] = title
        for tick, moment in enumerate(zip(*tracks, strict=True)):
            for stream, pixels in zip(streams, moment, strict=True):
                if pixels is not None:
                    frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels), "rgb24")
                    frame.pts = tick
                    container.mux(stream.encode(frame))
        for stream in streams:
            container.mux(stream.encode())
    return file


def _units(file):
    return [unit.rstrip(b"\0") for unit in file.read_bytes().split(b"\0\0\1")[1:]]


def _packed(bits):
    """Bits as bytes, ended and escaped as H.264 and HEVC want them."""
    bits = bits.replace(" ", "") + "1"
    bits += "0" * (-len(bits) % 8)
    return re.sub(rb"\0\0(?=[\0-\3])", b"\0\0\3", int(bits, 2).to_bytes(len(bits) // 8))


def _golomb(number):
    return "0" * ((number + 1).bit_length() - 1) + f"{number + 1:b}"


def with_frame_packing(file, kind, right_first=False, quincunx=False):
    """Put a frame-packing SEI before the first picture of a raw H.264 or HEVC stream."""
    is_hevc = file.suffix == ".hevc"
    grid = "0" * 16 * (not quincunx)
    persistence = "1 0" if is_hevc else f"{_golomb(1)} 0"
    payload = _packed(f"1 0 {kind:07b} {quincunx:b} {1 + right_first:06b} 000000 {grid} 00000000 {persistence}")
    length = len(payload.replace(b"\0\0\3", b"\0\0"))
    note = (b"\x4e\x01" if is_hevc else b"\x06") + bytes([45, length]) + payload + b"\x80"
    units = _units(file)
    first = next(at for at, unit in enumerate(units) if (unit[0] >> 1 < 32 if is_hevc else unit[0] & 31 == 5))
    file.write_bytes(b"".join(b"\0\0\0\1" + unit for unit in [*units[:first], note, *units[first:]]))
    return file


def _two_layer_parameters(height, width):
    """The video parameter set of two views that are coded independently (H.265, Annex F)."""
    profile = "00 0 00001" + f"{0x60000000:032b}" + "1001" + "0" * 44 + f"{60:08b}"
    base = f"0000 11 000001 000 1 {'1' * 16} {profile} 1 {_golomb(4)} 1 1 000001 {_golomb(1)} 11 0 1".replace(" ", "")
    extension = [
        f"{60:08b} 0 {0x4000:016b} 000 0 1",  # a level; the layers are views, and the second is number 1
        "0001 0 1",  # the views' identifiers, 0 and 1
        "0 1 0 0 0",  # no dependence between the layers, and no further layer sets
        f"{_golomb(1)} 1 00 0 1",  # two profiles; both layers are output
        f"1 {width:016b} {height:016b} 1 01 0000 0000 0",  # one picture format, 8-bit 4:2:0
        "0 0 1",  # a keyframe of the second layer is written like one of the first
        f"0 {_golomb(4)} {_golomb(4)} 1 1 1 0 1 0 0",  # buffer sizes, and nothing more
    ]
    return b"\x40\x01" + _packed(base + "1" * (-len(base) % 8) + "".join(extension))


def spatial_video(file, layers, left_layer):
    """Raw MV-HEVC from two lists of frames, with the note that says which layer is the left eye."""
    options = {"x265-params": f"{X265}:qp=12:bframes=0:info=0:scenecut=0", "preset": "ultrafast"}
    coded = [_units(sample_video(file, frames, "libx265", options)) for frames in layers]
    base, second = ([unit for unit in units if unit[0] >> 1 < 32] for units in coded)
    eyes = _packed(f"{_golomb(31)} 0 1 {_golomb(left_layer)} {_golomb(1 - left_layer)} 000000 0 0 0")
    units = [_two_layer_parameters(*layers[0][0].shape[:2]), *(unit for unit in coded[0] if unit[0] >> 1 in (33, 34))]
    units.append(b"\x4e\x01" + bytes([176, len(eyes)]) + eyes + b"\x80")
    for first, other in zip(base, second, strict=True):
        units += [first, other[:1] + bytes([other[1] | 8]) + other[2:]]
    file.write_bytes(b"".join(b"\0\0\0\1" + unit for unit in units))
    return file
