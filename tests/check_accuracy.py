"""The figures in docs/check.md: known faults are put into real pairs, and the check must find them.

Run `python tests/check_accuracy.py DATA tuning` or `... DATA test`. The faults are made with Pillow and SciPy, so they
share no code with the check.
"""

import io
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage.data import stereo_motorcycle

import siqa_nb as siqa
from siqa_nb.checking.measures import findings_of, measure_pair
from siqa_nb.checking.problems import Limits

MIDDLEBURY = {
    "tuning": ["Baby", "Bowling", "Cones", "Lampshade", "Midd", "Monopoly"],
    "test": ["Books", "Cloth", "Flowerpots", "Laundry", "Moebius", "Plastic"],
}
LIVE = {"tuning": ["ff/im13_1", "jp2k/im3_1"], "test": ["ff/im18_1", "jp2k/im12_2"]}
KITTI = [("grey", "000000"), ("grey", "000030"), ("colour", "0000000000"), ("colour", "0000000014")]


def pixels(path):
    return np.asarray(Image.open(path), np.float32)


def middlebury(folder, per_pixel=3):
    names, per_pixel = (
        (("im2", "im6", "disp2"), 4) if folder.name == "Cones" else (("view1", "view5", "disp1"), per_pixel)
    )
    left, right, disparity = (pixels(folder / f"{name}.png") for name in names)
    disparity = np.atleast_3d(disparity)[..., 0]
    return left, right, disparity[disparity > 0] / per_pixel


def real_pairs(data, half):
    """Name to (left, right, the true disparities or None)."""
    folders = [
        folder for folder in sorted((data / "middlebury").iterdir()) if scene_of(folder.name) in MIDDLEBURY[half]
    ]
    pairs = {folder.name: middlebury(folder) for folder in folders}
    for name in LIVE[half]:
        pairs[name] = *(pixels(data / f"live3d/phase1_pairs/{name}_{eye}.bmp") for eye in "lr"), None
    if half == "tuning":
        left, right, disparity = (each.astype(np.float32) for each in stereo_motorcycle())
        pairs["motorcycle"] = left, right, disparity[np.isfinite(disparity)]
        pairs["003image"] = *np.hsplit(pixels(data / "live3d/phase2_pairs/003image_1_0.bmp"), 2), None
    else:
        pairs["Books, full size"] = middlebury(data / "middlebury_full/Books", 1)
        for kind, frame in KITTI:
            views = (pixels(data / f"kitti/{kind}/{eye}/{frame}.png") for eye in ("left", "right"))
            pairs[f"KITTI {kind} {int(frame)}"] = *views, None
    return pairs


def scene_of(name):
    return {"003image": "ff/im13_"}.get(name) or name.split(",")[0].split()[0].rstrip("0123456789")


def misplaced(view, down=0.0, roll=0.0, scale=0.0):
    """Turned anticlockwise and zoomed about the centre, then lowered; black comes in at the borders."""
    cos, sin = np.array([np.cos(np.radians(roll)), np.sin(np.radians(roll))]) / (1 + scale / 100)
    x, y = view.shape[1] / 2, view.shape[0] / 2
    back = cos, -sin, x - cos * x + sin * (y + down), sin, cos, y - sin * x - cos * (y + down)
    picture = Image.fromarray(view.round().astype(np.uint8))
    return np.asarray(picture.transform(picture.size, Image.AFFINE, back, Image.BILINEAR), np.float32)


def noisy(view, sigma, seed=0):
    return np.clip(view + sigma * np.random.default_rng(seed).standard_normal(view.shape, np.float32), 0, 255)


def compressed(view, quality):
    Image.fromarray(view.round().astype(np.uint8)).save(stream := io.BytesIO(), "JPEG", quality=quality)
    return pixels(stream)


def blurred(view, sigma):
    return ndimage.gaussian_filter(view, sigma, axes=(0, 1))


def looked_at(left, right, quick=True):
    """The measures, and the findings by name without the depth."""
    pair = siqa.StereoPair(np.clip(left, 0, 255), np.clip(right, 0, 255), data_range=255)
    measures = measure_pair(pair, quick).measures
    return measures, {each.name: each for each in findings_of(measures, Limits(), pair.shape) if each.name != "depth"}


def alignment_errors(left, right):
    """The worst error of offset, roll and scale over six faults, counted from the pair's own small misalignment."""

    def alignment(*views):
        measures = looked_at(*views)[0]
        return np.array([measures[name] for name in ("vertical_px", "roll_degrees", "scale_percent")], float)

    own, fifth = alignment(left, right), len(left) / 5
    faults = [(fifth, 0, 0), (-fifth, 0, 0), (2.4, 0, 0), (0, -3, 0), (0, 0, 4), (-11.7, 1.2, -2)]
    errors = [alignment(left, misplaced(right, *fault)) - own - fault for fault in faults]
    return np.abs([*errors, alignment(misplaced(left, roll=2), right) - own + (0, 2, 0)]).max(0)


def mismatches(left, right):
    """(what was done, the problem and the eye that should be named, left, right)."""
    sigma = 1.5 * max(1, np.sqrt(left.shape[0] * left.shape[1]) / 1000)
    yield "20% darker", "brightness", "left", left * 0.8, right
    yield "half as bright", "brightness", "right", left, right * 0.5
    yield "40% brighter", "brightness", "left", left, right * 1.4
    yield "blur of 1.5 px", "sharpness", "left", blurred(left, sigma), right
    yield "blur of 4 px", "sharpness", "right", left, blurred(right, 4)
    if left.ndim == 3:
        yield "red +15%, blue -15%", "colour", None, left, right * np.float32([1.15, 1, 0.85])


def harmless(left, right):
    yield "pristine", left, right
    yield "noise of 10", noisy(left, 10), noisy(right, 10, 1)
    yield "noise of 10 in one eye", left, noisy(right, 10)
    yield "JPEG 30", compressed(left, 30), compressed(right, 30)
    yield "JPEG 30 in one eye", compressed(left, 30), right


def no_pairs(left, right, others):
    """(what was done, the problem that should be named, left, right)."""
    height, width = left.shape[:2]
    for other in others:
        picture = Image.fromarray(other.astype(np.uint8)).convert("RGB" if left.ndim == 3 else "L")
        yield "another scene", "unrelated", left, np.asarray(picture.resize((width, height)), np.float32)
    for name, view in {"upside down": right[::-1, ::-1], "flipped": right[::-1], "mirrored": right[:, ::-1]}.items():
        yield name, "unrelated", left, view
    yield "blank", "unrelated", left, 0 * right
    yield "cut in half", "unrelated", left[:, : width // 2], left[:, -(width // 2) :]
    yield "cut in half", "unrelated", left[: height // 2], left[-(height // 2) :]
    yield "copy", "identical", left, left
    yield "compressed copy", "identical", left, compressed(noisy(left, 3), 50)


def converged(left, right, measures):
    """The views shifted so that the middle of their depth lies on the screen."""
    shift = max(1, round((measures["nearest_percent"] + measures["farthest_percent"]) * left.shape[1] / 200))
    return left[:, shift:], right[:, :-shift]


def mounted(left, right, colour, outer, between, above, rounding=0):
    """Both views on one sheet, with margins in percent of the width, which is then cut in half."""
    (height, width), pictures = (
        left.shape[:2],
        [Image.fromarray(view.round().astype(np.uint8)) for view in (left, right)],
    )
    outer, between, above, rounding = (round(each * width / 100) for each in (outer, between / 2, above, rounding))
    sheet, window = (
        Image.new("RGB", (2 * (width + outer + between), height + 2 * above), colour),
        Image.new("L", (width, height)),
    )
    ImageDraw.Draw(window).rounded_rectangle((0, 0, width - 1, height - 1), rounding, 255)
    sheet.paste(pictures[0], (outer, above), window)
    sheet.paste(pictures[1], (outer + width + 2 * between, above), window)
    return np.hsplit(compressed(noisy(np.asarray(sheet, np.float32), 5 * bool(rounding)), 85), 2)


def with_borders(left, right):
    yield "white frame", *mounted(left, right, "white", 5, 5, 5)
    yield "black frame", *mounted(left, right, "black", 3, 1, 3)
    yield "grainy card with round corners", *mounted(left, right, "tan", 12, 2, 6, rounding=10)
    yield "black divider", *mounted(left, right, "black", 0, 3, 0)
    yield "thin grey divider", *mounted(left, right, "grey", 0, 1, 0)
    gap = np.zeros_like(left[: len(left) // 48 * 2])
    yield "frame packing", *np.vsplit(compressed(np.vstack([left, gap, right]), 85), 2)


def captioned(left, right, across):
    """A line of text across both halves of a side-by-side sheet, or properly in each half, in front of the screen."""
    sheet, (height, width) = Image.fromarray(np.hstack([left, right]).round().astype(np.uint8)), left.shape[:2]
    words = "One line of text that runs on across both halves" if across else "A line for both eyes"
    font, size = ImageFont.load_default(min(width, 2 * height) / 18), max(1, width // 300)
    for middle in [width] if across else [width // 2 + width // 25, width + width // 2 - width // 25]:
        ImageDraw.Draw(sheet).text(
            (middle, 0.85 * height), words, "white", font, "mm", stroke_width=size, stroke_fill="black"
        )
    return np.hsplit(compressed(np.asarray(sheet), 90), 2)


def parallax_error(measures, truth):
    ends = "nearest_percent", "farthest_percent"
    return np.abs(np.array([measures[end] for end in ends], float) - [truth[end] for end in ends]).max()


def report(pairs):
    tally, worst = Counter(), np.zeros(3)

    def count(name, row, passed, remark=""):
        tally[row, bool(passed)] += 1
        if not passed:
            print(f"  missed: {name}, {row}: {remark}")

    for name, (left, right, truth) in pairs.items():
        worst = np.maximum(worst, errors := alignment_errors(left, right))
        count(name, "alignment", (errors <= [0.25, 0.1, 0.2]).all(), errors.round(2))
        for done, problem, eye, *views in mismatches(left, right):
            found = looked_at(*views)[1]
            count(name, f"{done}: named", problem in found and found[problem].eye == eye, list(found))
            count(name, "mismatch: nothing else named", set(found) <= {problem}, [done, *found])
        for done, *views in harmless(left, right):
            found = looked_at(*views, quick=False)[1]
            count(name, f"{done}: no alarm", not found, [each.fault for each in found.values()])
        others = [other for key, (_, other, _) in pairs.items() if scene_of(key) != scene_of(name)][::3]
        for done, problem, *views in no_pairs(left, right, others):
            measures, found = looked_at(*views)
            count(name, f"{done}: {problem}", problem in found, measures["relation"])
        measures = looked_at(left, right, quick=False)[0]
        for end, percentile in {"nearest": 99, "farthest": 1}.items() if truth is not None else ():
            error = measures[f"{end}_percent"] - 100 * np.percentile(truth, percentile) / left.shape[1]
            count(name, end, abs(error) <= 0.5, f"{error:+.2f}, {measures['measured_percent']:.0f}% measured")
        count(name, "no border found where there is none", measures["border"] is None)
        # Compression alone moves the extremes of a faint scene, so the bare pair is compressed too.
        bare = looked_at(*np.hsplit(compressed(np.hstack([left, right]), 85), 2), quick=False)[0]
        for done, *views in with_borders(left, right):
            inside, found = looked_at(*views, quick=False)
            count(name, "border: found, and no alarm", inside["border"] and not found, [done, inside["border"], *found])
            error = parallax_error(inside, bare)
            count(name, "border: parallax within 0.5", error <= 0.5, f"{done}, {error:.2f}")
        under_text, found = looked_at(*captioned(left, right, across=True), quick=False)
        count(name, "text across: one-eye", "one-eye" in found)
        count(name, "text across: parallax within 0.5", (error := parallax_error(under_text, bare)) <= 0.5, error)
        count(name, "text in both eyes: no alarm", "one-eye" not in looked_at(*captioned(left, right, False), False)[1])
        for shifted, views in {"as shot": (left, right), "converged": converged(left, right, measures)}.items():
            for swapped in (False, True):
                verdict = looked_at(*views[:: -1 if swapped else 1], quick=False)[0]["swapped"]
                count(name, f"eye order, {shifted}: right", verdict is swapped, verdict)
                count(name, f"eye order, {shifted}: not wrong", verdict is not (not swapped))
    print("worst error of offset, roll and scale:", worst.round(3))
    for row in dict.fromkeys(row for row, _ in tally):
        print(f"{row}: {tally[row, True]} of {tally[row, True] + tally[row, False]}")


def kitti_clip(data, kind, offset):
    """One of KITTI's drives, with the right view `offset` frames late."""
    lefts, rights = (sorted((data / "kitti" / kind / eye).iterdir()) for eye in ("left", "right"))
    files = list(zip(lefts[max(offset, 0) :], rights[max(-offset, 0) :], strict=False))
    return siqa.StereoVideo(lambda: (siqa.StereoPair(*map(pixels, both)) for both in files), len(files), 10)


if __name__ == "__main__":
    data, half = Path(sys.argv[1]), sys.argv[2]
    report(real_pairs(data, half))
    for kind in ("grey", "colour") if half == "test" else ():
        for offset in (0, 1, -1, 2, -3, 5, -6):
            result = siqa.check(kitti_clip(data, kind, offset), frame_step=1 if offset in (0, 2) else 4)
            print(f"KITTI {kind}, {offset} late: found {result.measures['frame_offset']}", result.problems)
