"""A run's result in words."""

from typing import Any

from pdnet.evaluation.intervals import show
from pdnet.evaluation.metrics import LOWER_IS_BETTER
from pdnet.report.canvas import SIMULATED

UNITS = {"subject": "person", "sample": "recording"}
_NAMES = {
    "macro_f1": "Macro-F1",
    "auc": "AUC",
    "micro_auc": "Micro AUC",
    "kappa": "Cohen's kappa",
    "quadratic_kappa": "Quadratic weighted kappa",
    "calibration_error": "Expected calibration error",
    "mae_deg": "Mean absolute error (degrees)",
    "mpjpe_mm": "MPJPE (mm)",
    "p_mpjpe_mm": "P-MPJPE (mm)",
    "brier": "Brier score",
    "majority_mae_deg": "Majority error (degrees)",
    "cohens_d": "Cohen's d",
    "pd_people": "People with PD",
    "pd_mean": "PD mean",
    "kruskal_p": "Kruskal-Wallis p",
    "kruskal_q": "Kruskal-Wallis q",
    "mean_abs_shap": "Mean absolute SHAP value",
}


def metric_name(key: str) -> str:
    for prefix, name in (("auc_", "AUC"), ("recall_", "Recall")):
        if key.startswith(prefix):
            return f"{name}: {key.removeprefix(prefix).replace('_', ' ')}"
    return _NAMES.get(key, key.replace("_", " ").capitalize())


def baseline_name(key: str) -> str:
    return {"shortcut_without_duration": "shortcut baseline without duration"}.get(key, f"{key} baseline")


def _compared_on(metrics: dict[str, Any]) -> str:
    return metrics["headline"].get("baseline_metric", "macro_f1")


def strongest_first(metrics: dict[str, Any], metric: str | None = None) -> list[str]:
    """The baselines that have `metric`, by default the one that they are compared on."""
    level, metric = metrics["headline"]["level"], metric or _compared_on(metrics)
    scores = {
        name: found[level][metric]["value"] for name, found in metrics["baselines"].items() if metric in found[level]
    }
    return sorted(scores, key=lambda name: scores[name] or 0, reverse=metric not in LOWER_IS_BETTER)


def standing(verdict: dict[str, Any]) -> str:
    if verdict["model_clearly_worse"]:
        return "clearly WORSE than"
    return "clearly better than" if verdict["model_clearly_better"] else "NOT clearly better than"


def verdicts(metrics: dict[str, Any]) -> list[tuple[bool, str]]:
    """Whether the model is clearly better, and a sentence that says so: the strongest baseline, chance, the rest."""
    level, metric, chance = metrics["headline"]["level"], _compared_on(metrics), metrics["chance"]
    unit = " degrees of error" if metric == "mae_deg" else ""
    found: list[tuple[bool, str]] = []
    for name in strongest_first(metrics):
        scores = metrics["baselines"][name]
        text = (
            f"The model is {standing(scores)} the {baseline_name(name)}{'' if found else ', the strongest'}, which "
            f"scores {scores[level][metric]['value'] or 0:.2f}{unit}: "
            f"the difference is {show(scores['model_minus_baseline'])}."
        )
        bounds = [scores["model_minus_baseline"][end] or 0 for end in ("low", "high")]
        if bounds[0] * bounds[1] > 0 and not (scores["model_clearly_better"] or scores["model_clearly_worse"]):
            text += " Chance alone can do that."
        found.append((scores["model_clearly_better"], text))
    if show(chance) == "undefined":
        text = "The model is NOT clearly better than chance: there are too few people to permute."
    else:
        text = (
            f"The model is {standing(chance)} chance: with labels permuted among people, "
            f"its predictions score {show(chance)}{unit}."
        )
    found.insert(1, (chance["model_clearly_better"], text))
    return found


def headline(metrics: dict[str, Any]) -> str:
    level, metric = metrics["headline"]["level"], metrics["headline"]["metric"]
    score = show(metrics[level][metric])
    text = f"{metric_name(metric)} per {UNITS[level]}: {score}, on {metrics['people']} held-out people."
    if metric == "mpjpe_mm":
        return f"{text} Turning error: {show(metrics[level]['mae_deg'])} degrees."
    second = "accuracy" if metric == "mae_deg" else "auc"
    if second in metrics[level] and show(metrics[level][second]) != "undefined":
        name = strongest_first(metrics, second)[0]
        beside = show(metrics["baselines"][name][level][second] | {"low": None})
        text += (
            f" {metric_name(second)}: {show(metrics[level][second])}, against {beside} for the {baseline_name(name)}."
        )
    return text


def summary_lines(metrics: dict[str, Any]) -> list[str]:
    lines = [headline(metrics), *(text for _, text in verdicts(metrics)), *metrics.get("cautions", [])]
    return [f"{SIMULATED}.", *lines] if metrics["simulated"] else lines
