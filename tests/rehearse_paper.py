"""Rehearse the `paper` profile on stand-in databases: python tests/rehearse_paper.py FOLDER

The networks and their settings are the papers', cut to one epoch, two splits and a few patches a picture. The labels
are made up and the starting weights are random, so the figures mean nothing: the point is that each comes out. It
resumes where it was stopped, and is no part of `make test`."""

import argparse
import json
import os
import sys
from pathlib import Path

import stand_in_databases
import torch
import torchvision

from siqa_nb.data.databases import known_databases
from siqa_nb.experiments import study
from siqa_nb.experiments.parameters import Parameters
from siqa_nb.papers import ours
from siqa_nb.papers.catalogue import PAPERS
from siqa_nb.papers.reproduce import Reproduction


def use_stand_ins(root):
    """Let the few items pass for whole databases, and have every output say that their labels are proxies."""
    if not (record := root / "stand-ins.json").exists():
        record.write_text(json.dumps(stand_in_databases.build(root)))
    for name, count in json.loads(record.read_text()).items():
        known_databases()[name]["items"] = count
    survey = study.survey

    def survey_as_proxies(folder):
        found = survey(folder)
        for dataset in (each.dataset for each in found.values() if each.dataset):
            dataset.label_kind = "proxy"
        return found

    study.survey = survey_as_proxies


def use_random_weights(folder):
    """Put random weights where torchvision looks for ImageNet's, so that nothing is downloaded."""
    os.environ["TORCH_HOME"] = str(folder)
    for name in ("alexnet", "vgg16", "vgg19", "resnet18", "resnet50"):
        file = folder / "hub/checkpoints" / Path(torchvision.models.get_model_weights(name)["IMAGENET1K_V1"].url).name
        if not file.exists():
            torch.manual_seed(0)
            state = torchvision.models.get_model(name).state_dict()
            file.parent.mkdir(parents=True, exist_ok=True)
            torch.save({key: each for key, each in state.items() if "classifier" not in key}, folder / "part")
            (folder / "part").replace(file)


def cut_our_own_epochs():
    """Two of our own tables fix their epochs themselves."""
    for name in ("use", "with_backbone"):
        make = getattr(ours, name)
        setattr(
            ours,
            name,
            lambda *a, make=make, **options: make(*a, **options | {"epochs": 1} if "epochs" in options else options),
        )


def gaps(run):
    """The figures that were not drawn, and the tables without a figure of ours for one of their databases."""
    for name, exhibit in run.exhibits.items():
        if exhibit.table is None:
            yield from [f"{name}: {exhibit.about['Not run']}"] if "Not run" in exhibit.about else []
            continue
        ours = exhibit.table[exhibit.table["note"] != "printed only"]
        for database, cells in ours.groupby("database"):
            if cells["ours"].isna().all():
                yield f"{name}, {database}: {cells['note'].iloc[0]}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--patches", type=int, default=4, help="of each picture; 0 for all, as in the papers")
    parser.add_argument("--only", default="all")
    parser.add_argument("--device", default="auto")
    options = parser.parse_args()
    folder = options.folder.absolute()
    use_stand_ins(folder / "stand-ins"), use_random_weights(folder / "torch"), cut_our_own_epochs()
    cut = {"epochs": 1, "most_patches": options.patches or None}
    parameters = Parameters(
        "paper",
        data_root=folder / "stand-ins",
        cache_dir=folder / "cache",
        device=options.device,
        max_splits=2,
        settings=dict.fromkeys(["messai2022", "zhou2019", "kang2014"], cut),
    )
    run = Reproduction(parameters, PAPERS, options.only, folder / "results")
    print(run.summary(), flush=True)
    run.run()
    print(f"The report is {run.write()}")
    cells = [row for each in run.exhibits.values() if each.table is not None for row in each.table.itertuples()]
    reasons = [row.note for row in cells if row.note.startswith("not run")]
    print(f"{len(run.exhibits)} tables and figures; {sum(bool(row.measured_on) for row in cells)} cells have a figure.")
    print(*(f"{reasons.count(reason)} cells {reason}" for reason in sorted(set(reasons))), sep="\n")
    run.check()
    sys.exit("\n".join(gaps(run)) or 0)


if __name__ == "__main__":
    main()
