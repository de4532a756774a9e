"""The figures on `one-eye` in docs/check.md: things are painted into one view of real pairs, and must be found.

Run `python tests/check_one_eye.py DATA tuning` or `... DATA test`. No threshold is chosen on the test scenes.
"""

import sys
import zlib
from collections import Counter
from pathlib import Path

import numpy as np
from check_accuracy import blurred, compressed, harmless, misplaced, noisy, pixels, real_pairs
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

import siqa_nb as siqa
from siqa_nb.checking.screening import Screening

# These join the scenes of check_accuracy.py, which has the same two halves.
CAMERAS = {"tuning": ["sugarshack.mpo", "02-super-mario.jps"], "test": ["spatial_photo.heic"]}
NARROW_MIDDLEBURY = {"tuning": ["Art", "Dolls"], "test": ["Reindeer"]}
CAPTION = "Summer 2019 at the lake with Anna, REC 00:12:45 sample copy not for sale 12/08/2021 episode seven"


def scenes(data, half):
    """Name to (left, right), at a megapixel or less."""
    pairs = {name: views[:2] for name, views in real_pairs(data, half).items()}
    pairs |= {name: siqa.read_pair(data / "camera" / name).views for name in CAMERAS[half]}
    for name in NARROW_MIDDLEBURY[half]:
        pairs[name] = [pixels(data / f"waterloo/scenes/{name}_{eye}.webp") for eye in ("left", "right")]
    return {name: [at_most(view, 1e6) for view in views] for name, views in pairs.items()}


def at_most(view, count):
    picture = Image.fromarray(view.round().astype(np.uint8)).convert("RGB")
    return np.asarray(picture.reduce(int(np.ceil(np.sqrt(picture.width * picture.height / count)))), np.float32)


def blob(shape, rng, share, centre, stretch, softness):
    """The opacity of an ellipse that covers `share` of the picture."""
    y, x = np.mgrid[: shape[0], : shape[1]].astype(np.float32)
    x, y, angle = x - centre[0] * shape[1], y - centre[1] * shape[0], rng.uniform(0, np.pi)
    radius = np.hypot((x * np.cos(angle) + y * np.sin(angle)) / stretch, y * np.cos(angle) - x * np.sin(angle))
    edge = np.quantile(radius[::2, ::2], share)
    return np.clip(0.5 + (edge - radius) / max(1, softness * edge), 0, 1)


def mottled(shape, rng, colour, depth, cells):
    shades = Image.fromarray(rng.normal(1, depth, (cells, cells)).astype(np.float32))
    return np.asarray(shades.resize(shape[1::-1], Image.BICUBIC))[..., None] * colour


def finger(view, rng, share):
    centre = rng.permutation([rng.choice([0, 1]), rng.choice([0, 1, rng.random(), rng.random()])])
    skin = np.array([[225, 170, 140], [160, 90, 75], [95, 60, 45], [190, 70, 45], [25, 18, 15]])[rng.integers(5)]
    opacity = blob(view.shape, rng, share, centre, rng.uniform(1, 2), rng.uniform(0.05, 0.5))
    return opacity, mottled(view.shape, rng, skin, 0.08, 4)


def strap(view, rng, share):
    opacity = blob(view.shape, rng, share, rng.uniform(0.15, 0.85, 2), 100, rng.uniform(0.05, 0.6))
    return opacity, mottled(view.shape, rng, rng.uniform(10, 60) * rng.uniform(0.7, 1.3, 3), 0.15, 60)


def flare(view, rng, share):
    opacity = blob(view.shape, rng, share, rng.uniform(0.1, 0.9, 2), rng.uniform(1, 2), rng.uniform(0.3, 1.5))
    return opacity, view + (255 - view) * rng.uniform(0.5, 0.9) * np.array([1, 0.95, rng.uniform(0.6, 1)])


def dirt(view, rng, share):
    opacity = blob(view.shape, rng, share, rng.uniform(0.15, 0.85, 2), rng.uniform(1, 2), rng.uniform(0.2, 0.8))
    return opacity, blurred(view, view.shape[1] * rng.uniform(0.002, 0.012)) * rng.uniform(0.3, 0.7)


def made_up(view, rng, share):
    """Another part of the same view, as a converter might fill a hole."""
    opacity = blob(view.shape, rng, share, rng.uniform(0.2, 0.8, 2), rng.uniform(1, 2), 0.05)
    return opacity, np.roll(view, (rng.uniform(0.25, 0.75, 2) * view.shape[:2]).astype(int), (0, 1))


def smear(view, rng, share):
    """Grease on the lens, which blurs and pales what is behind it."""
    opacity = blob(view.shape, rng, share, rng.uniform(0.15, 0.85, 2), rng.uniform(1, 2), 0.3)
    return opacity, 0.7 * blurred(view, 0.02 * view.shape[1]) + 70


def placed(view, rng, stamp, opacity):
    layer = Image.new("RGBA", view.shape[1::-1])
    room = np.maximum(np.subtract(layer.size, stamp.size), 0)
    layer.paste(stamp, tuple((room * [rng.uniform(0.04, 0.96), rng.choice([0.05, 0.93, rng.random()])]).astype(int)))
    layer = np.asarray(layer, np.float32)
    return layer[..., 3] / 255, view + opacity * (layer[..., :3] - view)


def text(view, rng, _=None):
    size, first = max(11, round(len(view) * rng.uniform(0.03, 0.07))), rng.integers(12)
    words, font = " ".join(CAPTION.split()[first : first + rng.integers(3, 7)]), ImageFont.load_default(size)
    ink = ["white", "white", "yellow", "darkorange"][rng.integers(4)]
    stamp = Image.new("RGBA", (int(font.getlength(words)) + 8, int(1.4 * size)))
    outline = int(rng.choice([0, max(1, size // 14)]))
    ImageDraw.Draw(stamp).text((4, 0), words, ink, font, stroke_width=outline, stroke_fill="black")
    return placed(view, rng, stamp, 1)


def logo(view, rng, _=None):
    height = round(np.sqrt(view.shape[0] * view.shape[1] * rng.uniform(0.004, 0.02) / 1.5))
    stamp = Image.new("RGBA", (round(1.5 * height), height))
    ink = ["white", "white", "red", "royalblue", "gold"][rng.integers(5)]
    draw, filled = ImageDraw.Draw(stamp), rng.random() < 0.5
    shape = [draw.ellipse, draw.rectangle][rng.integers(2)]
    shape((0, 0, stamp.width - 1, height - 1), ink if filled else None, ink, max(2, height // 10))
    letters = ink if not filled else "black" if ink == "white" else "white"
    draw.text((stamp.width / 2, height / 2), "TV3", letters, ImageFont.load_default(height * 0.55), "mm")
    return placed(view, rng, stamp, rng.choice([1, 1, 0.8, 0.6]))


COVERS, MARKS = (finger, strap, flare, dirt, made_up, smear), (text, logo)


def painted(view, kind, rng, share):
    """The view with one thing painted in, and where that is."""
    opacity, paint = kind(view, rng, share)
    return np.clip(view + opacity[..., None] * (paint - view), 0, 255).astype(np.float32), opacity >= 0.5


def spoilt(name, views):
    """(kind, eye, where, views): each cover at 3% and at a larger share, and each mark four times."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    for kind, large in [(kind, large) for kind in (*COVERS, *MARKS, *MARKS) for large in (False, True)]:
        eye, both = rng.integers(2), list(views)
        both[eye], where = painted(views[eye], kind, rng, 0.04 * 8 ** rng.random() if large else 0.03)
        yield kind, ("left", "right")[eye], where, [compressed(view, 90) for view in both]


def sound(left, right):
    """Pairs in which nothing is in one eye alone, whatever else is wrong with them."""
    yield from harmless(left, right)
    shift = left.shape[1] // 12
    yield "converged", left[:, shift:], right[:, :-shift]
    yield "swapped", right, left
    yield "misaligned, with black borders", left, misplaced(right, 7, 1.5, -2)
    yield "brighter and warmer", left, np.clip(right * np.float32([1.45, 1.3, 1.15]), 0, 255)
    yield "blurred in one eye", blurred(left, 2.5), noisy(right, 3)
    for kind in MARKS:
        seed = int(left[::50, ::50].sum())
        yield (
            f"{kind.__name__} in both eyes",
            *(painted(view, kind, np.random.default_rng(seed), 0)[0] for view in (left, right)),
        )


def one_eye(views):
    findings = siqa.check(siqa.StereoPair(*views, data_range=255)).findings
    return next((finding for finding in findings if finding.name == "one-eye"), None)


def score_warns(views):
    return "one-eye" in [finding.name for finding in Screening(siqa.StereoPair(*views, data_range=255)).findings()]


def lies_on(region, where):
    x, y, width, height = region
    return ndimage.maximum_filter(where, (1, len(where[0]) // 10))[y : y + height, x : x + width].mean() > 0.1


def report(pairs):
    passed, tried = Counter(), Counter()

    def count(name, success, *rows):
        tried.update(rows), passed.update(rows * bool(success))
        if not success:
            print(f"  wrong: {name}, {rows[-1]}")

    for name, views in pairs.items():
        for done, *both in sound(*views):
            count(name, not one_eye(both), "no alarm", f"no alarm, {done}")
            count(name, not score_warns(both), "score: no alarm")
        for kind, eye, where, both in spoilt(name, views):
            found = (finding := one_eye(both)) and lies_on(finding.region, where)
            count(name, found, "covers" if kind in COVERS else "marks", f"found, {kind.__name__}")
            if where.mean() >= 0.1:
                count(name, score_warns(both), "score: warns of 10% or more", f"score: warns, {kind.__name__}")
            if found:
                count(name, finding.eye == eye, "eye", f"eye, {kind.__name__}")
    for row in sorted(tried):
        print(f"{row}: {passed[row]} of {tried[row]}")


if __name__ == "__main__":
    report(scenes(Path(sys.argv[1]), sys.argv[2]))
