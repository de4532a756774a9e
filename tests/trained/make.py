"""Train the small networks that tests/test_metrics.py scores with: python tests/trained/make.py [METRIC ...]

They are stored because a short training ends somewhere else on every kind of processor, while scoring differs only in
the last digits. They learn from proxy labels, and never see the motorcycle that they are tested on.
3d-adaboost looks at the disparity, and the demo's is made up, so it learns from the Middlebury pairs in SIQA_TEST_DATA.
"""

import os
import sys
import tempfile
from pathlib import Path

import siqa_nb as siqa
from siqa_nb.data.demo import DemoSize, build_demo

RECIPE = {"optimizer": "adamw", "schedule": "one-cycle", "learning_rate": 3e-3, "batch_size": 32, "mirror": True}
RECIPE |= {"validation_share": 0, "mixed_precision": False, "epochs": 10, "patches_per_image": 12, "width": 0.125}
NETWORKS = {"messai2022": {"weights": None, "threshold": 0}, "zhou2019": {}, "zhou2019-svr": {}, "kang2014": {}}
SETTINGS = {metric: RECIPE | settings for metric, settings in NETWORKS.items()} | {"3d-adaboost": {}}

with tempfile.TemporaryDirectory() as folder:
    for metric in sys.argv[1:] or SETTINGS:
        if metric in NETWORKS:
            demo = build_demo(DemoSize(scenes=7, shape=(168, 192), symmetric=4, asymmetric=5), folder)
        else:
            scenes = Path(os.environ.get("SIQA_TEST_DATA", "../shared/data"), "middlebury")
            demo = build_demo(DemoSize(shape=(248, 368), symmetric=4, asymmetric=5), folder, scenes)
        unseen = demo.subset((demo.table.scene != "motorcycle") & demo.table.distortion.isin(["wn", "blur", "jpeg"]))
        model = siqa.train(metric, unseen, device="cpu", progress=False, **SETTINGS[metric])
        model.save(Path(__file__).with_name(f"{metric}.safetensors"))
