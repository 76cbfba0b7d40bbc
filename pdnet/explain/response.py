"""The response to medication, after Han et al.: the change in expected severity, and in each marker."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

from pdnet.datasets.cohort import CLINICAL_SCORE
from pdnet.datasets.samples import Samples
from pdnet.errors import PdnetError, listed
from pdnet.evaluation.groups import corrected, differ, spearman
from pdnet.evaluation.intervals import ANY, SHARE, Estimate, by_person, spread_out
from pdnet.evaluation.metrics import mean
from pdnet.evaluation.scoring import Scoring
from pdnet.inference.model import TrainedModel
from pdnet.inference.predictor import Predictor
from pdnet.measures.markers import joint_of
from pdnet.measures.signals import finite, statistic

DELTA = 0.02
STATES = ("off", "on")


def require_order(model: TrainedModel) -> None:
    if not model.method.scoring.measures_severity:
        answers = listed(model.method.classes, 4) or "numbers"
        raise PdnetError(f"a response needs classes of severity in order, unlike this model's {answers}")


def outcome(change: float, delta: float = DELTA) -> str:
    """Improvement is a fall in severity."""
    return "improved" if change <= -delta else "worse" if change >= delta else "no change"


@dataclass(frozen=True)
class State:
    """One person in one state: their score, each pass's score, and a row of markers per pass."""

    score: float
    by_pass: np.ndarray
    markers: pd.DataFrame

    @classmethod
    def of(cls, predictor: Predictor, samples: Samples, markers: pd.DataFrame) -> "State":
        """A recording that is not cut into passes has its windows or segments in their place."""
        method = predictor.model.method
        together = samples.but(table=samples.table.assign(session=0))
        starts = (
            (np.diff(samples.sample, prepend=-1) != 0)
            | (np.diff(samples.direction, prepend=0) != 0)
            | (not getattr(method.preprocess, "passes", False))
        )
        passes = replace(
            together,
            table=together.table.iloc[samples.sample[starts]].reset_index(drop=True),
            sample=starts.cumsum() - 1,
        )
        whole, each = (method.scoring.severity(method.predict_with(part, predictor.run)) for part in (together, passes))
        return cls(float(whole.mean()), each, markers)


def personal_response(off: State, on: State, delta: float = DELTA) -> dict[str, float | str]:
    """The interval is Welch's over the passes, and needs two in each state."""
    change, margin = on.score - off.score, np.nan
    if min(len(off.by_pass), len(on.by_pass)) > 1:
        spread = np.ptp(off.by_pass) + np.ptp(on.by_pass)
        if spread:  # passes that all score alike say nothing of the spread
            margin = float(np.ptp(stats.ttest_ind(on.by_pass, off.by_pass, equal_var=False).confidence_interval())) / 2
    beyond = "unknown" if np.isnan(margin) else "yes" if abs(change) > margin else "no"
    return (
        {"score_off": off.score, "score_on": on.score, "passes_off": len(off.by_pass), "passes_on": len(on.by_pass)}
        | spread_out({"change": Estimate(value=change, low=change - margin, high=change + margin)})
        | {"outcome": outcome(change, delta), "beyond_pass_to_pass_spread": beyond}
    )


def marker_changes(off: pd.DataFrame, on: pd.DataFrame) -> pd.DataFrame:
    """Each marker's change over the passes. A test needs three in each state."""
    rows = []
    for name in off.columns.intersection(on.columns):
        before, after = finite(off[name]), finite(on[name])
        if len(before) and len(after):
            means = {"off": statistic(before), "on": statistic(after), "change": statistic(after) - statistic(before)}
            rows.append({"marker": name} | means | dict(zip(("test", "p"), differ(before, after), strict=True)))
    table = pd.DataFrame(rows, columns=["marker", "off", "on", "change", "test", "p"])
    return table.assign(q=corrected(table["p"]))


def cohort_response(
    predictions: pd.DataFrame,
    samples: pd.DataFrame,
    scoring: Scoring,
    markers: pd.DataFrame,
    joints: dict[str, str],
    delta: float,
) -> dict[str, pd.DataFrame]:
    """Tables over the people with both states. `markers` has rows indexed by recording; `joints` names each one's."""
    if "medication" not in samples:
        raise PdnetError("the cohort has no medication column; give off= and on= for one person")
    rows = predictions.join(samples.set_index("id")[samples.columns.difference(predictions.columns)], on="id")
    clinical = rows[CLINICAL_SCORE].astype(float) if CLINICAL_SCORE in rows else scoring.grades(rows["target"])
    state = rows["medication"].astype(str).str.lower().str.extract(r"^(off|on)(?![a-z])")[0]
    rows = rows.assign(score=scoring.severity(rows), clinical=clinical, state=state).dropna(subset="state")
    people, changes = [], []
    for subject, own in rows.groupby("subject"):
        parts = [own[own["state"] == name] for name in STATES]
        if all(map(len, parts)):
            off, on = (
                State(p["score"].mean(), p["score"].to_numpy(), markers[markers.index.isin(p["id"])]) for p in parts
            )
            row = {
                k.replace("passes", "recordings").replace("pass_to_pass", "recording"): v
                for k, v in personal_response(off, on, delta).items()
            }
            people.append(
                {"subject": subject}
                | row
                | {"clinical_change": parts[1]["clinical"].mean() - parts[0]["clinical"].mean()}
            )
            changes.append(marker_changes(off.markers, on.markers).assign(subject=subject))
    if not people:
        raise PdnetError("nobody has a scored recording both off and on medication")
    table = pd.DataFrame(people)
    change, clinical = table["change"].to_numpy(), table["clinical_change"].to_numpy()
    shares = {"mean change in the model's score": change, "mean change in the clinical score": clinical}
    shares |= {f"share {name}": (table["outcome"] == name).to_numpy() for name in ("improved", "no change", "worse")}
    shares["share whose outcome is the clinical one"] = (
        table["outcome"] == [outcome(c, 1e-9) for c in clinical]
    ).to_numpy()
    estimates = by_person(
        lambda w: {name: mean(values, w) for name, values in shares.items()},
        table["subject"],
        ranges=lambda name: SHARE if name.startswith("share") else ANY,
    )
    estimates["Spearman correlation of the two changes"] = spearman(change, clinical)
    summary = pd.DataFrame(
        {"measure": name, "people": len(table)} | spread_out({"value": e}) for name, e in estimates.items()
    )
    tables = {"summary": summary, "people": table}
    if len(changed := pd.concat(changes)):
        tables |= {"markers": changed} | _responsiveness(
            changed.assign(joint=[joints.get(m) or joint_of(m) for m in changed["marker"]])
        )
    return tables


def _responsiveness(changes: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """By marker, the share of people whose change has p < 0.05; by joint, its markers' mean share."""
    changes = changes.assign(significant=(changes["p"] < 0.05).where(changes["p"].notna()).astype(float))
    by_marker = changes.groupby(["marker", "joint"], as_index=False).agg(
        people_tested=("significant", "count"),
        share_significant=("significant", "mean"),
        median_change=("change", "median"),
    )
    by_joint = by_marker.groupby("joint", as_index=False).agg(
        markers=("marker", "size"), share_significant=("share_significant", "mean")
    )
    tables = {"responsiveness_by_marker": by_marker, "responsiveness_by_joint": by_joint}
    return {name: table.sort_values("share_significant", ascending=False) for name, table in tables.items()}
