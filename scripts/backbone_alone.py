"""What a run's backbone scores without its linear path, from the same weights and folds."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd

from pdnet.commands.collect import predict_people
from pdnet.commands.parts import own_samples
from pdnet.io.results import read_csv
from pdnet.models.base import Model
from pdnet.models.window_model import WindowModel
from pdnet.training.member import LINEAR_SHARE
from pdnet.training.run import RunFolder


def backbone_alone(path: Path) -> dict[str, float]:
    """Its headline `score`, and its number of `parameters`. Both are kept in the run."""
    if not (kept := path / "backbone_alone.json").exists():
        kept.write_text(json.dumps(_measured(RunFolder(path))))
    return dict(json.loads(kept.read_text()))


def _measured(run: RunFolder) -> dict[str, float]:
    model = Model.load(run.path)
    assert isinstance(model, WindowModel)
    alone, scoring, tested = replace(model, linear=False), model.task, [run.predictions()]
    if model.linear:
        shares = read_csv(run.path / "history.csv").groupby(["fold", "member"])[LINEAR_SHARE].first()
        members = [
            {
                name: value / max(1 - share, 1e-3) if name.startswith("head.") else value
                for name, value in weights.items()
                if not name.startswith("linear.")
            }
            for weights, share in zip(model.members, shares, strict=True)
        ]
        samples, tested = own_samples(run, model, {})[1], []
        for fold in run.folds():
            own = [weights for weights, other in zip(members, run.member_folds(), strict=True) if other == fold]
            tested.append(predict_people(alone, samples.of(fold.test), own, fold.index))
    rows = pd.concat(tested, ignore_index=True)
    return {
        "score": scoring.estimates(rows, scoring.level(rows))[scoring.headline]["value"],
        "parameters": sum(value.numel() for value in alone.new_network().parameters()),
    }
