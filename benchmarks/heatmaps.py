"""How much of each method's map lands on the joints of a planted sign, and how long explaining takes.

python -m benchmarks.heatmaps RUNS OUT.json explains the runs RUNS/sign_NAME again, on one thread.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import torch

import pdnet
from benchmarks.signs import ALL_SIGNS, changed_joints
from pdnet.commands.parts import own_samples
from pdnet.explain.expected import Attributed, Explainer
from pdnet.explain.networks import explainable
from pdnet.explain.options import Explain
from pdnet.explain.signed import grouped_windows
from pdnet.explain.synthetic import synthesise
from pdnet.models.base import Model
from pdnet.training.run import RunFolder

FILES = {"gradcam": "joint_contributions.csv", "occlusion": "occlusion.csv", "attribution": "attributions.csv"}


def share(means: pd.Series, joints: list[str]) -> float:
    """Of the positive part of a class's mean map."""
    positive = means.clip(lower=0)
    return float(positive[joints].sum() / positive.sum())


def against_synthetic(run: RunFolder) -> pd.Series:
    """The sign's mean map, with references made from each fold's training people as a stored model's are."""
    model, options = Model.load(run.path), Explain()
    network = explainable(model)
    assert network is not None
    samples = grouped_windows(network, own_samples(run, model, {})[1])
    predicted, members, parts = run.predictions().set_index("id")["prediction"], iter(model.members), []
    for fold in run.folds():
        functions = [network.function(next(members)) for _ in fold.splits]
        synthetic = synthesise(samples.of(fold.seen), network.anchor)
        assert synthetic is not None
        references = [synthetic] * len(functions)
        explainer = Explainer(
            network, functions, range(len(functions)), references, options, np.random.default_rng(fold.index)
        )
        for own in (samples.of([person]) for person in fold.test):
            if (own.table["target"] == "sign").all():
                parts.append(explainer.attribute(own, predicted[own.table["id"]], options.paths))
    return Attributed.joined(parts).mean().mean()


def measure(runs: Path, sign: str) -> dict[str, float]:
    run, cohort = RunFolder(runs / f"sign_{sign}"), runs / "planted" / f"sign_{sign}"
    walk = pdnet.read(next(iter(sorted(cohort.glob("*.npz")))))
    joints, start = changed_joints(sign, walk), time.process_time()
    pdnet.open_run(run.path).explain()
    found = {"explain_s": time.process_time() - start}
    found["fit_s"] = pd.read_csv(run.path / "history.csv").groupby(["fold", "member"])["fit_s"].first().sum()
    for method, file in FILES.items():
        table = pd.read_csv(run.path / "explain" / file).query("target == 'sign'")
        means = table.groupby("joint")[table.columns[-1]].mean()
        found[method] = share(means, joints)
        found.setdefault("uniform", len(joints) / len(means))
    return found | {"synthetic": share(against_synthetic(run), joints)}


def main(runs: Path, output: Path) -> None:
    torch.set_num_threads(1)
    signs = {sign: measure(runs, sign) for sign in ALL_SIGNS if sign != "nothing"}
    output.write_text(json.dumps(signs, indent=2))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
