"""Which difference from BRISQUE costs wan2023 its accuracy: python record/why_wan2023_trails.py MANIFEST OUT.csv

Each variant changes one thing, and is trained by the same SVR on the same folds. This is a diagnosis on the test
scenes; no variant has been taken into the library.
"""

import sys

import numpy as np

import siqa_nb as siqa
from siqa_nb.core.spreadsheets import write_csv
from siqa_nb.metrics.brisque import view_statistics
from siqa_nb.vision.nss import fit_ggd, mscn
from siqa_nb.vision.shearlet import shearlet_transform


def band_statistics(pair: siqa.StereoPair, window: int = 15, margin: int = 0) -> np.ndarray:
    """The 36 features of wan2023 that differ from each other on a 2D picture."""
    inside = np.s_[margin : -margin or None, margin : -margin or None]
    return np.ravel(
        [fit_ggd(mscn(plane, window)[0][inside]) for plane in (pair.grey[0], *shearlet_transform(pair.grey[0]))]
    )


VARIANTS = {
    "its 36 distinct features": band_statistics,
    "without the borders, where the transform wraps round": lambda pair: band_statistics(pair, margin=32),
    "with BRISQUE's window of 7 for its 15": lambda pair: band_statistics(pair, window=7),
    "with BRISQUE's 16 features of neighbours' products": lambda pair: np.r_[
        band_statistics(pair), view_statistics(pair.grey[0])[2:18]
    ],
}

if __name__ == "__main__":
    variants = [siqa.as_metric(features=function, name=name) for name, function in VARIANTS.items()]
    comparison = siqa.compare(sys.argv[1], ["brisque", *variants])
    table = comparison.criteria[["srocc", "srocc_low", "srocc_high"]].join(comparison.by_distortion)
    write_csv(sys.argv[2], table.reset_index())
