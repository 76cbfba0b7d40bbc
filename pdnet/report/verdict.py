"""A run's result in words."""

import math
from typing import Any

from pdnet.evaluation.intervals import TAIL, show
from pdnet.evaluation.permutation import SIGNIFICANCE_LEVEL
from pdnet.evaluation.scoring import UNITS, Scoring
from pdnet.plotting import SIMULATED, words
from pdnet.report.origin import exposure_lines

_MIN_P = 0.001


def baseline_name(key: str) -> str:
    return {"shortcut_without_duration": "shortcut baseline without duration"}.get(key, f"{words(key)} baseline")


def strongest_first(metrics: dict[str, Any], scoring: Scoring, metric: str | None = None) -> list[str]:
    """The baselines that have `metric`, by default the one that they are compared on."""
    level = metrics["headline"]["level"]
    metric = metric or scoring.baseline_metric
    scores = {
        name: found[level][metric]["value"] for name, found in metrics["baselines"].items() if metric in found[level]
    }
    return sorted(scores, key=lambda name: scores[name] or 0, reverse=metric not in scoring.lower_is_better)


def digits_for(metrics: dict[str, Any], scoring: Scoring) -> int:
    """Two decimals, or more where errors are small numbers in the label's unit."""
    error = metrics[metrics["headline"]["level"]][scoring.baseline_metric]["value"]
    return min(max(2, 1 - math.floor(math.log10(error))), 12) if scoring.numeric and error else 2


def standing(verdict: dict[str, Any]) -> str:
    """How the model compares with a baseline or with chance, as words for a sentence."""
    if verdict["model_clearly_worse"]:
        return "clearly WORSE than"
    return "clearly better than" if verdict["model_clearly_better"] else "NOT clearly better than"


def show_p(p: float) -> str:
    """Two significant digits, down to the least that the permutations can show."""
    return f"p < {_MIN_P}" if p < _MIN_P else f"p = {p:.2g}"


def verdicts(metrics: dict[str, Any], scoring: Scoring) -> list[tuple[bool, str]]:
    """Pairs of whether the model is clearly better and a sentence, for the strongest baseline, chance and the rest."""
    level = metrics["headline"]["level"]
    unit = f" {scoring.baseline_unit}".rstrip()
    digits = digits_for(metrics, scoring)
    found: list[tuple[bool, str]] = []
    for name in strongest_first(metrics, scoring):
        scores = metrics["baselines"][name]
        # A stored run may have no p-values, and an undefined one is stored as None.
        test = "" if scores.get("p") is None else f", two-sided {show_p(scores['p'])}"
        text = (
            f"The model is {standing(scores)} the {baseline_name(name)}{'' if found else ', the strongest'}, which "
            f"scores {scores[level][scoring.baseline_metric]['value'] or 0:.{digits}f}{unit}: "
            f"the difference is {show(scores['model_minus_baseline'], digits)}{test}."
        )
        found.append((scores["model_clearly_better"], f"{text} {caveat(scores)}".rstrip()))
    chance = metrics["chance"]
    found.insert(1, (chance["model_clearly_better"], _against_chance(metrics, scoring, digits, unit)))
    return found


def caveat(verdict: dict[str, Any]) -> str:
    """Why a verdict against a baseline is not what its interval or its p-value alone would suggest."""
    low, high = (verdict["model_minus_baseline"][end] for end in ("low", "high"))
    excludes_zero = low is not None and low * high > 0
    if verdict["model_clearly_better"] or verdict["model_clearly_worse"]:
        if low is None or excludes_zero:
            return ""
        return "The verdict rests on the test; the interval is more cautious, and reaches zero."
    p = verdict.get("p")
    if p is not None and p >= verdict["p_needed"]:
        return f"A clear lead needs p under {verdict['p_needed']}." if excludes_zero or p < SIGNIFICANCE_LEVEL else ""
    if p is not None or excludes_zero:
        return "That lead does not count, since the better of the two does not clearly beat chance."
    return ""


def _against_chance(metrics: dict[str, Any], scoring: Scoring, digits: int, unit: str) -> str:
    chance = metrics["chance"]
    if show(chance) == "undefined":
        return "The model is NOT clearly better than chance: there are too few people to permute."
    p = chance.get("p_worse" if chance["model_clearly_worse"] else "p")
    text = (
        f"The model is {standing(chance)} chance: with labels permuted among people, its predictions score "
        f"{show(chance, digits)}{unit}{'' if p is None else f', one-sided {show_p(p)}'}."
    )
    if chance["model_clearly_better"] or chance["model_clearly_worse"] or "p_needed" not in chance:
        return text
    if chance["p"] < SIGNIFICANCE_LEVEL:
        return f"{text} A clear lead needs p under {chance['p_needed']}."
    if chance["p_worse"] < TAIL:
        return f"{text} The model scores worse than that, as cross-validation often makes a model of noise do."
    return text


def headline(metrics: dict[str, Any], scoring: Scoring) -> str:
    level = metrics["headline"]["level"]
    metric = metrics["headline"]["metric"]
    score = show(metrics[level][metric], digits_for(metrics, scoring))
    text = f"{scoring.name_of(metric)} per {UNITS[level]}: {score}, on {metrics['people']} held-out people."
    second = scoring.second_metric
    if second in metrics[level] and show(metrics[level][second]) != "undefined":
        text += f" {scoring.name_of(second)}: {show(metrics[level][second])}"
        for name in strongest_first(metrics, scoring, second)[:1]:
            beside = show(metrics["baselines"][name][level][second] | {"low": None})
            text += "" if beside == "undefined" else f", against {beside} for the {baseline_name(name)}"
        text += "."
    return " ".join([text, *design_lines(metrics)])


def design_lines(metrics: dict[str, Any]) -> list[str]:
    """Whether the test was across sites, how many people trained if that was limited, and with which other labels."""
    lines = []
    local = metrics.get("local_people", [])
    if any(local):
        lines.append(f"The test was across sites, with {_people(local, 'local')} added to each fold's training.")
    elif metrics.get("across_sites"):
        lines.append("The test was across sites, with no local people in training.")
    if sizes := metrics.get("train_people"):
        whence = " of the other sites" if any(local) else ""
        lines.append(f"Each fold learnt from only {_people(sizes, 'labelled')}{whence}, validation people included.")
    if others := metrics.get("trained_with"):
        lines.append(f"Its encoder also learnt {', '.join(others)}.")
    return lines


def _people(counts: list[int], kind: str) -> str:
    """`counts` has an entry for each fold."""
    least, most = min(counts), max(counts)
    return f"{least if least == most else f'{least} to {most}'} {kind} {'person' if most == 1 else 'people'}"


def site_lines(metrics: dict[str, Any], scoring: Scoring) -> list[str]:
    """Each site's score, beside that of the baseline which is strongest over all sites."""
    metric = scoring.baseline_metric
    digits = digits_for(metrics, scoring)
    name = strongest_first(metrics, scoring)[0]
    lines = []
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
    disputed = metrics["raters"]["disputed"]
    rated = metrics["raters"]["recordings"]
    return [f"The raters disagree on {disputed} of the {rated} recordings that have several ({disputed / rated:.0%})."]


def summary_lines(metrics: dict[str, Any], scoring: Scoring) -> list[str]:
    lines = [
        headline(metrics, scoring),
        *(text for _, text in verdicts(metrics, scoring)),
        *site_lines(metrics, scoring),
        *rater_lines(metrics),
        *exposure_lines(metrics),
        *metrics.get("cautions", []),
    ]
    return [f"{SIMULATED}.", *lines] if metrics["simulated"] else lines
