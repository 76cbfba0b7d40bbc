"""A run's result in words."""

import math
from typing import Any

from pdnet.evaluation.intervals import show
from pdnet.evaluation.scoring import Scoring
from pdnet.report.canvas import SIMULATED, words

UNITS = {"subject": "person", "sample": "recording"}


def baseline_name(key: str) -> str:
    return {"shortcut_without_duration": "shortcut baseline without duration"}.get(key, f"{words(key)} baseline")


def strongest_first(metrics: dict[str, Any], scoring: Scoring, metric: str | None = None) -> list[str]:
    """The baselines that have `metric`, by default the one that they are compared on."""
    level, metric = metrics["headline"]["level"], metric or scoring.baseline_metric
    scores = {
        name: found[level][metric]["value"] for name, found in metrics["baselines"].items() if metric in found[level]
    }
    return sorted(scores, key=lambda name: scores[name] or 0, reverse=metric not in scoring.lower_is_better)


def digits_for(metrics: dict[str, Any], scoring: Scoring) -> int:
    """Two decimals, or more where errors are small numbers in the label's unit."""
    error = metrics[metrics["headline"]["level"]][scoring.baseline_metric]["value"]
    return min(max(2, 1 - math.floor(math.log10(error))), 12) if scoring.numeric and error else 2


def standing(verdict: dict[str, Any]) -> str:
    if verdict["model_clearly_worse"]:
        return "clearly WORSE than"
    return "clearly better than" if verdict["model_clearly_better"] else "NOT clearly better than"


def verdicts(metrics: dict[str, Any], scoring: Scoring) -> list[tuple[bool, str]]:
    """Whether the model is clearly better, and a sentence that says so: the strongest baseline, chance, the rest."""
    level, metric, chance = metrics["headline"]["level"], scoring.baseline_metric, metrics["chance"]
    unit, digits = f" {scoring.baseline_unit}".rstrip(), digits_for(metrics, scoring)
    found: list[tuple[bool, str]] = []
    for name in strongest_first(metrics, scoring):
        scores = metrics["baselines"][name]
        text = (
            f"The model is {standing(scores)} the {baseline_name(name)}{'' if found else ', the strongest'}, which "
            f"scores {scores[level][metric]['value'] or 0:.{digits}f}{unit}: "
            f"the difference is {show(scores['model_minus_baseline'], digits)}."
        )
        bounds = [scores["model_minus_baseline"][end] or 0 for end in ("low", "high")]
        if bounds[0] * bounds[1] > 0 and not (scores["model_clearly_better"] or scores["model_clearly_worse"]):
            text += " That interval excludes zero, but the better of the two does not clearly beat chance."
        found.append((scores["model_clearly_better"], text))
    if show(chance) == "undefined":
        text = "The model is NOT clearly better than chance: there are too few people to permute."
    else:
        text = (
            f"The model is {standing(chance)} chance: with labels permuted among people, "
            f"its predictions score {show(chance, digits)}{unit}."
        )
    found.insert(1, (chance["model_clearly_better"], text))
    return found


def headline(metrics: dict[str, Any], scoring: Scoring) -> str:
    level, metric = metrics["headline"]["level"], metrics["headline"]["metric"]
    score = show(metrics[level][metric], digits_for(metrics, scoring))
    text = f"{scoring.name_of(metric)} per {UNITS[level]}: {score}, on {metrics['people']} held-out people."
    second = scoring.second_metric
    if second in metrics[level] and show(metrics[level][second]) != "undefined":
        name = strongest_first(metrics, scoring, second)[0]
        beside = show(metrics["baselines"][name][level][second] | {"low": None})
        score = show(metrics[level][second])
        text += f" {scoring.name_of(second)}: {score}"
        text += "." if beside == "undefined" else f", against {beside} for the {baseline_name(name)}."
    return text


def site_lines(metrics: dict[str, Any], scoring: Scoring) -> list[str]:
    """Each site's score, beside that of the baseline which is strongest over all sites."""
    metric, digits = scoring.baseline_metric, digits_for(metrics, scoring)
    name, lines = strongest_first(metrics, scoring)[0], []
    for site, found in metrics.get("sites", {}).items():
        who = f"{found['people']} {'person' if found['people'] == 1 else 'people'}"
        who += f" of class {', '.join(found['classes'])}" if found["classes"] else ""
        beside = show(found["baselines"][name] | {"low": None}, digits)
        text = f"{scoring.name_of(metric)} {show(found['scores'][metric], digits)}, against {beside}"
        accuracy = f" Accuracy: {show(found['scores']['accuracy'])}." if "accuracy" in found["scores"] else ""
        lines.append(f"Site {site}, {who}: {text} for the {baseline_name(name)}.{accuracy}")
    return lines


def rater_lines(metrics: dict[str, Any]) -> list[str]:
    if "raters" not in metrics:
        return []
    disputed, rated = metrics["raters"]["disputed"], metrics["raters"]["recordings"]
    return [f"The raters disagree on {disputed} of the {rated} recordings that have several ({disputed / rated:.0%})."]


def summary_lines(metrics: dict[str, Any], scoring: Scoring) -> list[str]:
    lines = [
        headline(metrics, scoring),
        *(text for _, text in verdicts(metrics, scoring)),
        *site_lines(metrics, scoring),
        *rater_lines(metrics),
        *metrics.get("cautions", []),
    ]
    return [f"{SIMULATED}.", *lines] if metrics["simulated"] else lines
