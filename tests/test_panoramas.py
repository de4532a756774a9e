"""VR180 and 360 pictures: how their projection is read, and how they are checked and scored."""

import json
import struct
from functools import cache

import av
import numpy as np
import pytest
from made_video import add_to_sample_entry, box
from scipy import ndimage

import siqa_nb as siqa
from siqa_nb.media.pair import as_bytes
from siqa_nb.media.samples import panorama_room, sample_frames, sample_video
from siqa_nb.metrics.scoring import score_unchecked

pytestmark = pytest.mark.filterwarnings("error::siqa_nb.core.errors.StereoWarning")
VERSION, ROWS_IN_A_DEGREE = bytes(4), 3


@cache
def room(projection, ball=(0.5, -0.2, 1.6)):
    return panorama_room(projection, 180 * ROWS_IN_A_DEGREE, ball)


def checked(projection, change=np.copy, **options):
    pair = room(projection)
    changed = siqa.StereoPair(pair.left, change(pair.right.copy()).clip(0, 255))
    return siqa.check(changed, projection=projection, **options)


def second_version(kind, *bounds):
    inner = box(kind, VERSION, struct.pack(">4I", *(int(each * 2**32) for each in bounds)))
    return box(b"sv3d", box(b"svhd", VERSION, b"\0"), box(b"proj", box(b"prhd", bytes(16)), inner))


def tagged(tmp_path, extra, depth=7):
    return add_to_sample_entry(sample_video(tmp_path / "a.mp4", sample_frames(1)), extra, depth)


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        (second_version(b"equi", 0, 0, 0, 0), ("360", 360, 90, -90)),
        (second_version(b"equi", 0, 0, 0.25, 0.25), ("180", 180, 90, -90)),
        (second_version(b"equi", 0.25, 0.125, 0, 0), ("360", 360, 45, -67.5)),
        (second_version(b"mshp", 0, 0, 0, 0), ("mesh", 0, 90, -90)),
        (box(b"vexu", box(b"proj", box(b"prji", VERSION, b"hequ"))), ("180", 180, 90, -90)),
        (box(b"vexu", box(b"proj", box(b"prji", VERSION, b"equi"))), ("360", 360, 90, -90)),
        (box(b"vexu", box(b"proj", box(b"prji", VERSION, b"fish"))), ("fisheye", 0, 90, -90)),
        (box(b"vexu", box(b"proj", box(b"prji", VERSION, b"rect"))), None),
    ],
    ids=["360", "180", "strip", "mesh", "Apple 180", "Apple 360", "Apple fisheye", "Apple flat"],
)
def test_a_video_states_its_projection(tmp_path, extra, expected):
    projection = siqa.read_video(tagged(tmp_path, extra), layout="sbs").projection
    assert (projection and projection[:4]) == expected


@pytest.mark.parametrize(("cropped", "name"), [(192, "360"), (96, "180")])
def test_the_first_version_of_googles_tags(tmp_path, cropped, name):
    fields = {"Spherical": "true", "Stitched": "true", "StitchingSoftware": "ours", "ProjectionType": "equirectangular"}
    fields |= {"StereoMode": "left-right", "FullPanoWidthPixels": 192, "CroppedAreaImageWidthPixels": cropped}
    inner = "".join(f"<GSpherical:{key}>{value}</GSpherical:{key}>" for key, value in fields.items())
    xml = f'<rdf:SphericalVideo xmlns:GSpherical="http://ns.google.com/videos/1.0/spherical/">{inner}</rdf:SphericalVideo>'
    extra = box(b"uuid", bytes.fromhex("ffcc8263f8554a938814587a02521fdd"), xml.encode())
    assert siqa.read_video(tagged(tmp_path, extra, depth=2)).projection.name == name


def test_matroska_states_bounds_or_a_mesh(tmp_path):
    file = tmp_path / "vr360.mkv"
    with av.open(tagged(tmp_path, second_version(b"equi", 0, 0, 0.25, 0.25))) as source, av.open(file, "w") as copy:
        stream, packet = copy.add_stream_from_template(source.streams.video[0]), next(source.demux())
        packet.stream = stream
        copy.mux(packet)
    assert siqa.read_video(file, layout="sbs").projection.name == "180"
    file.write_bytes(file.read_bytes().replace(b"\x76\x71\x81\x01", b"\x76\x71\x81\x03"))
    assert siqa.read_video(file, layout="sbs").projection.name == "mesh"


@pytest.mark.parametrize(
    ("name", "shape", "expected"),
    [
        ("dive_180_LR.png", (64, 128), "180"),
        ("dive_360_TB.png", (128, 128), "360"),
        ("dive_TB_360.png", (72, 128), "360"),
        ("VR180 dive sbs.png", (64, 128), "180"),
        ("dive_180x180_3dh.png", (64, 128), "180"),
        ("dive_fisheye190_sbs.png", (64, 128), "fisheye"),
        ("frame_180_sbs.png", (72, 256), None),
        ("dive_360p_sbs.png", (64, 128), None),
    ],
)
def test_a_name_gives_the_projection(save, name, shape, expected):
    projection = siqa.check(save(name, np.random.default_rng(0).integers(256, size=shape))).projection
    assert (projection and projection.name) == expected


@pytest.mark.parametrize("projection", ["180", "360"])
class TestARoom:
    def test_it_has_no_problem_even_with_a_near_thing_at_the_side(self, projection):
        result = siqa.check(room(projection, (0.55, -0.2, 0.7)), projection=projection)
        assert result.problems == [] and result.measures["swapped"] is False and len(result.notes) == 1

    def test_divergence_is_measured_and_its_remedy_works(self, projection):
        (finding,) = checked(projection, lambda view: np.roll(view, 4 * ROWS_IN_A_DEGREE, 1)).findings
        assert (finding.name, finding.unit) == ("depth", "degrees") and finding.size == pytest.approx(3.3, abs=0.3)
        assert f"{finding.size:.1f} degrees to the left" in finding.remedy
        left_over = round((4 - finding.size) * ROWS_IN_A_DEGREE)
        assert checked(projection, lambda view: np.roll(view, left_over, 1)).problems == []

    def test_a_thing_too_near_is_given_with_its_direction(self, projection):
        (finding,) = siqa.check(room(projection, (0, -0.35, 0.45)), projection=projection).findings
        assert finding.name == "depth" and "converge" in finding.fault and finding.direction.startswith("ahead")

    def test_a_vertical_offset_is_an_angle(self, projection):
        (finding,) = checked(projection, lambda view: np.roll(view, ROWS_IN_A_DEGREE, 0)).findings
        assert (finding.name, finding.unit) == ("vertical", "degrees") and finding.size == pytest.approx(1, abs=0.15)

    def test_swapped_eyes_are_suspected(self, projection):
        result = siqa.check(siqa.StereoPair(*room(projection).views[::-1]), projection=projection)
        assert "exchange the eyes" in result.findings[-1].remedy

    def test_a_cover_is_placed_in_the_stored_picture(self, projection):
        middle = room(projection).shape[1] // 2

        def covered(view):
            view[240:290, middle - 170 : middle - 120] = 40, 90, 200
            return view

        (finding,) = checked(projection, covered).findings
        assert (finding.name, finding.eye) == ("one-eye", "right") and finding.direction.endswith("to the left")
        assert finding.region == pytest.approx((middle - 170, 240, 50, 50), abs=10)


def test_a_strip_and_a_blank_panorama_are_checked(save):
    sizes = {"FullPanoWidth": 1080, "FullPanoHeight": 540, "CroppedAreaImageHeight": 150, "CroppedAreaTop": 210}
    fields = " ".join(f'P:{name}Pixels="{size}"' for name, size in sizes.items())
    xmp = f'<d xmlns:P="http://ns.google.com/photos/1.0/panorama/" {fields}/>'.encode()
    result = siqa.check(save("tb.jpg", np.vstack([view[210:360] for view in room("360").views]), xmp=xmp, quality=95))
    assert result.problems == [] and result.measures["farthest_degrees"] == pytest.approx(0.8, abs=0.25)
    assert "Both views are blank" in repr(siqa.check(room("180").map(np.zeros_like), projection="180"))


def test_a_clip_has_moments_and_a_figure():
    pair = room("180")
    diverging = siqa.StereoPair(pair.left, np.roll(pair.right, 9, 1))
    result = siqa.check(siqa.StereoVideo.from_pairs([pair] * 3 + [diverging] * 2), projection="180", max_frame_offset=0)
    assert [(each.finding.name, each.first, each.last) for each in result.moments] == [("depth", 3, 4)]
    assert json.loads(json.dumps(result.as_dict(), allow_nan=False))["projection"] == "180"
    assert "degrees" in result.plot().axes[1].get_xlabel()


def test_the_score_is_of_the_views_and_not_of_the_poles():
    pair = room("180")
    blurred = pair.map(lambda view: ndimage.gaussian_filter(view, (2, 2, 0)))
    at_the_pole = pair.map(lambda view: np.vstack([0 * view[:45], view[45:]]))
    assert siqa.score(at_the_pole, "ssim", reference=pair, projection="180", line_up="skip").value > 0.9999
    assert score_unchecked(at_the_pole, "ssim", reference=pair).value < 0.95
    sharp, soft = (siqa.score(each, projection="180") for each in (pair, blurred))
    assert soft.value > sharp.value + 10 and soft.details["damage"]["left"] in ("blur", "upscaling")
    assert sharp.value == pytest.approx(np.mean([*sharp.details["directions"].values()]))
    assert sharp.details["problems"] == [] and "180 panorama" in sharp.details["notes"][0] and sharp.plot()


def test_the_commands_take_the_projection(tmp_path, siqa_command):
    frames = [as_bytes(np.hstack(room("180").views))] * 2
    source = sample_video(tmp_path / "a_180_LR.mp4", frames, options={"crf": "10"})
    encode = sample_video(tmp_path / "b_sbs.mp4", frames, options={"crf": "30"})

    def answer(*arguments):
        return json.loads(siqa_command(*arguments, "--json")[1])

    assert (
        answer("check", source)["projection"] == answer("check", encode, "--projection", "180")["projection"] == "180"
    )
    assert answer("check", source, "--projection", "flat")["projection"] is None
    assert "a 180 panorama, by its name" in siqa_command("score", source)[1]
    assert "a 180 panorama" in siqa_command("score", encode, "--reference", source)[1]
    with pytest.raises(siqa.InputError, match="projection"):
        siqa.check(source, projection="fisheye")


def test_what_scores_a_panorama_as_flat_says_so(save, tmp_path):
    save("ours/a_180_LR.png", np.hstack(room("180").views))
    with pytest.warns(siqa.StereoWarning, match="spherical .mesh.*as if flat"):
        siqa.score(tagged(tmp_path, second_version(b"mshp", 0, 0, 0, 0)), layout="mono")
    (tmp_path / "study.csv").write_text("id,scene,left,layout,score\na,a,ours/a_180_LR.png,sbs,3\n")
    with pytest.warns(siqa.StereoWarning, match="180 panorama.*as if flat"):
        siqa.load_dataset(tmp_path / "study.csv", lower_is_better=False).pair(0)


@pytest.mark.parametrize("name", ["vr180_correct_sbs.jpg", "vr360_correct_tb.jpg"])
def test_exact_renders_have_no_problem(data, name):
    result = siqa.check(data / "awkward/vr" / name)
    assert result.problems == siqa.score(data / "awkward/vr" / name).details["problems"] == []
    assert 0 < result.measures["farthest_degrees"] < 2 < result.measures["nearest_degrees"] < 2.7


@pytest.mark.parametrize(("name", "degrees"), [("vr180_diverges_sbs.jpg", 2.6), ("vr360_diverges_tb.jpg", 4.1)])
def test_renders_with_a_turned_eye_diverge(data, name, degrees):
    result = siqa.check(data / "awkward/vr" / name, viewing="headset")
    assert result.problems == ["depth"] and result.findings[0].size == pytest.approx(degrees, abs=0.4)


def test_a_mesh_gets_no_finding_on_geometry(data):
    result = siqa.check(data / "awkward/vr/vr180_mesh.mp4")
    assert result.problems == [] and result.measures["vertical_px"] is None
    assert "mesh" in result.notes[0] and "not checked" in repr(result).splitlines()[0]
