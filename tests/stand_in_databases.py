"""Small stand-ins for the papers' databases: their official layouts and picture sizes, few items, made-up labels."""

import shutil

import numpy as np
import pandas as pd
import scipy.io
from PIL import Image

from siqa_nb.data.databases import known_databases
from siqa_nb.data.distortions import distort_pair, veil_video
from siqa_nb.data.scenes import packaged_scenes
from siqa_nb.evaluation.subjective import simulated_votes
from siqa_nb.media.video import camera_move, write_video
from siqa_nb.vision.nss import mscn_bytes
from siqa_nb.vision.patches import PatchSource, grid_corners

KINDS = ["wn", "jp2k", "jpeg", "blur", "ff"]  # in the order of LIVE II's numbers
FRAMES = 9  # the fewest that CBSE takes
rng = np.random.default_rng(0)


def scenes(shape, first, count):
    return list(packaged_scenes(shape).values())[first : first + count]


def label(*strengths):
    return 10 + 50 * np.mean(strengths) + rng.normal(0, 2)


def save(path, *views):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(np.hstack(views).astype(np.uint8)).save(path, compress_level=1)


def cells(values):
    return np.array(values, object)


def live_1(folder):
    """Three scenes, to train, validate and test; three items of each distortion, to correlate; and their patches."""
    rows, patches = [], []
    for number, clean in enumerate(scenes((360, 640), 0, 3), 1):
        damage = [(kind, level) for kind in KINDS for level in (1, 2, 3)]
        pairs = {f"{kind}/im{number}_{level}": distort_pair(clean, kind, level / 4) for kind, level in damage}
        for name, pair in (pairs | {f"refimgs/im{number}": clean}).items():
            save(folder / f"{name}_l.bmp", pair.left), save(folder / f"{name}_r.bmp", pair.right)
        for (name, pair), (_, level) in zip(pairs.items(), damage, strict=True):
            rows.append((name.replace("/", "\\") + ".bmp", f"refimgs\\im{number}.bmp", label(level / 4)))
            corners = grid_corners(pair.shape, 32)[:198:3]
            patches.append([PatchSource(mscn_bytes(view), corners, 32).cut() for view in pair.grey])
    names, references, dmos = zip(*rows, strict=True)
    scipy.io.savemat(folder / "data.mat", {"img_names": cells(names), "ref_names": cells(references), "dmos": dmos})
    left, right = np.swapaxes(patches, 0, 1)
    np.savez(folder / "phase1_patches.npz", left=left, right=right, img_names=names, ref_names=references, dmos=dmos)
    return {"live3d-1": len(rows), "live3d-1-patches": len(rows)}


def live_2(folder):
    rows, profiles = [], {2: (0, 0.6), 4: (0.3, 0.3), 9: (0.9, 0.9)}
    for number, clean in enumerate(scenes((360, 640), 3, 3), 1):
        save(folder / "Stimuli" / (reference := f"{number:03}image_1_0.bmp"), *clean.views)
        for code, kind in enumerate(KINDS, 1):
            for profile, strengths in profiles.items():
                name = f"{number:03}image_{code}_{profile}.bmp"
                save(folder / "Stimuli" / name, *distort_pair(clean, kind, *strengths).views)
                rows.append((name, reference, label(*strengths)))
    names, references, dmos = zip(*rows, strict=True)
    contents = {"StiFilename": cells(names), "RefFilename": cells(references), "Dmos": dmos}
    scipy.io.savemat(folder / "3DDmosRelease.mat", contents)
    pd.DataFrame({"id": names, "score_std": 5.0}).to_csv(folder / "live3d-2_std.csv", index=False)
    return {"live3d-2": len(rows)}


def waterloo(folder, name, first):
    order, rows = known_databases()[name]["order"].split(), []
    for number, clean in enumerate(scenes((1080, 1920), first, 2)):
        for eyes in ["0/0", "W1/W1", "W4/W4", "J3/J3", "0/W2", "0/G3", "0/J4"]:
            kind = {"G": "blur", "J": "jpeg"}.get(eyes[-2], "wn")
            item, strengths = (
                f"N{number * len(order) + order.index(eyes) + 1:04}",
                [int(e[-1]) / 5 for e in eyes.split("/")],
            )
            pair = distort_pair(clean, kind, *strengths) if any(strengths) else clean
            save(folder / f"3D/Session3DIQ/{item}.png", *pair.views)
            rows.append((item, 100 - label(*strengths)))
    pd.DataFrame(rows, columns=["id", "mos"]).to_excel(folder / "3D/MOS.xlsx", index=False)
    return {name: len(rows)}


def svbl(folder):
    """Its layout and picture size are unknown, so it comes through a manifest."""
    rows = []
    for number, clean in enumerate(scenes((360, 640), 8, 2)):
        save(folder / f"{number}.png", *clean.views)
        for kind, strength in [("wn", 0.3), ("blur", 0.8)]:
            save(folder / f"{number}_{kind}.png", *distort_pair(clean, kind, strength).views)
            rows.append((f"{number}_{kind}.png", "sbs", f"{number}.png", number, label(strength)))
    pd.DataFrame(rows, columns=["file", "layout", "reference", "scene", "score"]).to_csv(
        folder / "svbl.csv", index=False
    )
    return {"svbl": len(rows)}


def clips(folder, shape, damage):
    """A manifest's rows for one scene."""
    clean, rows = camera_move(scenes((shape[0], shape[1] + 2 * FRAMES - 2), 0, 1)[0], FRAMES), []
    write_video(folder / (reference := f"{shape[1]}.avi"), clean, quick=True)
    for kind, left, right in damage:
        file = f"{shape[1]}_{kind}_{left}_{right}.avi"
        write_video(folder / file, veil_video(clean, kind, left, right), quick=True)
        rows.append((file, "sbs", reference, "motorcycle", kind, left == right, label(left / 5, right / 5)))
    return pd.DataFrame(rows, columns=["file", "layout", "reference", "scene", "distortion", "symmetric", "score"])


def video(folder):
    """The three databases in full HD share their clips, so that those are scored once."""
    fog = [("fog", level, level) for level in (1, 3, 5)]
    vad = clips(folder, (1080, 1920), [*fog, ("haze", 3, 3), ("haze", 0, 2), ("haze", 1, 5), ("haze", 5, 4)])
    tables = {"vad": vad, "irccyn": vad[:3].assign(score=70 - vad.score), "lfovia-2": vad[4:]}
    tables["lfovia-1"] = clips(folder, (1056, 1836), fog)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    votes = simulated_votes(vad.set_index("file")[["scene", "score", "distortion"]])
    votes.stimuli.join(votes.matrix).to_csv(folder / "vad_votes.csv", index_label="stimulus")
    return {name: len(table) for name, table in tables.items()}


def build(root):
    """Write every stand-in under `root`, and return how many items each has."""
    shutil.rmtree(root, ignore_errors=True)
    counts = live_1(root / "Phase1/3d_IQA_database") | live_2(root / "Phase2") | svbl(root / "svbl")
    counts |= waterloo(root / "waterloo 1", "waterloo-1", 4) | waterloo(root / "waterloo 2", "waterloo-2", 6)
    return counts | video(root / "video")
