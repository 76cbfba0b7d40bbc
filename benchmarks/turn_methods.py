"""The ways in which `measure task=turn` can size a 2D turn: python -m benchmarks.turn_methods DATA OUT.json"""

import json
import logging
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import pdnet
from benchmarks.events import read_all
from pdnet.commands.config import compose
from pdnet.commands.measure_turns import NETWORK, TurnMeasurer
from pdnet.commands.options import MeasureOptions
from pdnet.commands.predictor import Predictor
from pdnet.datasets.bandai import Bandai
from pdnet.datasets.remap_turns import RemapTurns
from pdnet.datasets.simulator.motion import MotionCohort
from pdnet.datasets.simulator.rooms import SimulatedMotion
from pdnet.datasets.ucsf import Ucsf
from pdnet.inference.turns import LIFTER
from pdnet.measures.turning import Heading
from pdnet.models.turn_model import TurnModel
from pdnet.settings import from_config
from pdnet.transforms.base import Source, pose_of
from pdnet.transforms.tracks import IMAGE, FilmedPose
from scripts.ship_model import _cohort_of, _members_by_fold

_MARGIN_S = 0.2
_OPTIONS = from_config(MeasureOptions, compose("measure", ["task=turn", "input=.", "output=null"]))
_MEASURERS = {
    trimmed: [TurnMeasurer(replace(_OPTIONS, trimmed=trimmed, lifter=Path(name))) for name in ("auto", LIFTER)]
    for trimmed in (True, False)
}


def clips_of(cohort: MotionCohort, every: int) -> Iterator[tuple[Source, float]]:
    """Each true turn with a margin, as a user would trim it, and its angle. The camera is not told."""
    for clip in cohort.clips()[::every]:
        filmed = cohort.film(clip)
        assert filmed.world is not None
        for turn in Heading.of(filmed.world, ["hips"]).turns():
            first = max(0, round((turn.start_s - _MARGIN_S) * filmed.fps))
            yield filmed.pose.frames(first, round((turn.end_s + _MARGIN_S) * filmed.fps) + 1), abs(turn.angle_deg)


def answers(source: Source, true_deg: float, trimmed: bool, network: Predictor) -> Iterator[dict[str, float]]:
    """For each turn that `measure` lists, the truth and what each method says. `network` replaces the shipped one."""
    default, lifter = _MEASURERS[trimmed]
    vars(default)["network"] = network
    with suppress(pdnet.PdnetError):
        pose = pose_of(source)
        for both, lifted in zip(default.measure(source).turns, lifter.measure(source).turns, strict=True):
            first = max(0, round((lifted.start_s - _MARGIN_S) * pose.fps))
            clip = pose if trimmed else pose.frames(first, round((lifted.end_s + _MARGIN_S) * pose.fps) + 1)
            model = network.model
            assert isinstance(model, TurnModel)
            probabilities = network.run(model.preprocess.prepare(FilmedPose(clip)).values[None, ..., IMAGE].copy())[0]
            yield {
                "true": true_deg,
                "default": abs(both.angle_deg),
                "lifter": abs(lifted.angle_deg),
                "network": model.task.predictions(probabilities)["prediction"][0],
                "always_90": 90.0,
            }


def methods(data: Path) -> list[dict[str, object]]:
    """Mean absolute errors. A person of REMAP is given only the network's members that never trained on them."""
    model, samples, folds = _cohort_of(NETWORK, data / "remap")
    held_out: dict[str, Predictor] = {}
    for fold, members in zip(folds, _members_by_fold(NETWORK, model, samples, folds), strict=True):
        held_out |= dict.fromkeys(fold.test, Predictor(model, replace(model, members=members).runner()))
    shipped = pdnet.load_model(NETWORK, device="cpu")
    found: dict[str, list[dict[str, float]]] = {}
    remap = RemapTurns(root=data / "remap", focal_px=None)
    # The rule that joins the two methods was chosen on every third of these, from the first.
    for each in remap.recordings()[1::3]:
        place = "in" if each.conditions.get("clinical_assessment") == "yes" else "outside"
        for trimmed in (True, False) if each.label else ():
            rows = list(answers(remap.read(each), float(each.label or 0), trimmed, held_out[each.subject]))
            name = f"REMAP, {place} clinical assessments, `trimmed={str(trimmed).lower()}`"
            found.setdefault(name, []).extend(sorted(rows, key=lambda row: row["lifter"])[-1:])
    walks = read_all(Ucsf(root=data / "ucsf")).values()
    found["UCSF's untrimmed walks, whose turns are taken for 180°"] = [
        row for walk in walks for row in answers(pose_of(walk), 180.0, False, shipped)
    ]
    found["Bandai's turns through simulated cameras, trimmed"] = [
        row for clip in clips_of(Bandai(root=data / "bandai"), 7) for row in answers(*clip, True, shipped)
    ]
    for clip, true_deg in clips_of(SimulatedMotion(seed=5, people=10, duration_s=10), 1):
        size = ("of 45° to 70°", "of 70° to 225°", "over 225°")[np.searchsorted([70, 225], true_deg)]
        found.setdefault(f"Simulated turns {size}, trimmed", []).extend(answers(clip, true_deg, True, shipped))
    tables = {name: pd.DataFrame(rows) for name, rows in sorted(found.items())}
    return [
        {"name": name, "turns": len(table)} | table.sub(table["true"], axis=0).abs().mean().drop("true").to_dict()
        for name, table in tables.items()
    ]


def main(data: Path, output: Path) -> None:
    logging.disable(logging.WARNING)
    output.write_text(json.dumps(methods(data), indent=1))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))
