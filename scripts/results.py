"""Write the documented figures from runs: python -m scripts.results DATA RUNS [PART...]

What RUNS lacks, or holds from other code, is made first. All parts take about eight hours on two cores.
"""

import json
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from benchmarks.signs import ALL_SIGNS, FURTHER_SIGNS, SIGNS
from benchmarks.tremor import COMPARISONS
from pdnet.evaluation.intervals import show
from pdnet.evaluation.scoring import Scoring
from pdnet.io.results import read_csv
from pdnet.models.base import Model
from pdnet.report.curves import mean_score
from pdnet.report.leaderboard import compare_runs, runs_under
from pdnet.report.tables import as_text
from pdnet.report.verdict import standing, strongest_first
from pdnet.training.options import cpu_has_bf16
from pdnet.training.run import RunFolder
from scripts import ship_encoder
from scripts.backbone_alone import backbone_alone
from scripts.runs import BACKBONES, COMPARED, QUARTERS, ROOT, RUNS, SEEDS, make_benchmark, make_runs
from scripts.ship_model import EXPERIMENTS, write_card


@dataclass(frozen=True)
class Part:
    """A generated part of a page. `runs` is a pattern of the runs that its template reads."""

    runs: str = ""
    benchmark: str | None = None
    page: str = "docs/results.md"


PARTS = {
    "scores": Part("gait_siamese|gist_gait|remap_.*|ucsf_combined|pads_..", "headline", "README.md"),
    "doubts": Part("demo|gait_siamese", "doubts"),
    "statistics": Part(benchmark="statistics"),
    "gait": Part("gait_.*|severity_.*", "references"),
    "sit_to_stand": Part("remap_sts.*"),
    "gist": Part("gist_gait"),
    "few_labels": Part("few_.*", "probe"),
    "new_site": Part("few_all_(gait_siamese|remap_sts)_usual_.", "new_site"),
    "signs": Part("sign_.*"),
    "heatmaps": Part("sign_.*", "heatmaps"),
    "gait_maps": Part("gist_gait"),
    "backbones": Part("backbone_.*"),
    "lifting": Part("lift_.*"),
    "turns": Part("remap_turns.*|turns_.*", "turns"),
    "turn_methods": Part(benchmark="turn_methods"),
    "pads": Part("pads_.*", "tremor"),
    "tremor": Part(benchmark="tremor"),
    "ucsf": Part("ucsf_.*|gait_siamese", "references"),
    "total": Part("total.*"),
    "items": Part("items_.*", "items"),
    "tapping": Part("tapping.*"),
    "park": Part("park_tapping", "second_site"),
    "response": Part("ucsf_combined|remap_sts"),
    "repeats": Part("remap_sts", "repeats"),
    "measures": Part(benchmark="measures"),
    "measure_doubts": Part(benchmark="measures"),
    "events": Part("remap_sts|remap_turns", "events"),
    "final": Part("remap_sts|remap_turns", "deployment"),
    "coverage": Part("remap_sts|remap_turns", "deployment"),
    "references": Part("gait_siamese", "references"),
    "throughput": Part(benchmark="throughput"),
    "speed": Part(benchmark="speed"),
}
CARDS = "cards"


def markdown(table: pd.DataFrame) -> str:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def claim(holds: object, text: str) -> str:
    """A finding in words, which stops the page from being written once it is untrue."""
    if not holds:
        sys.exit(f"error: the results no longer show this, so reword it in scripts/templates: {text}")
    return text


def seeds_of(name: str) -> list[int]:
    """The seeds of the runs NAME_SEED."""
    return [int(seed) for stem, _, seed in (run.rpartition("_") for run in RUNS) if stem == name and seed.isdigit()]


def render(template: str, runs: Path) -> str:
    def document(name: str) -> Any:
        return json.loads((runs / name).read_text())

    def metrics(run: Any) -> Any:
        """`run` is a name, or metrics that a benchmark worked out for its `run`."""
        return document(f"{run}/metrics.json") if isinstance(run, str) else run

    def scoring(run: Any) -> Scoring:
        return Model.read(runs / (run if isinstance(run, str) else run["run"]), weights=False).task

    def table(name: str) -> pd.DataFrame:
        return read_csv(runs / name)

    def estimate(run: str, metric: str, baseline: str | None = None) -> Any:
        found = metrics(run)
        return (found["baselines"][baseline] if baseline else found)[found["headline"]["level"]][metric]

    def score(run: str, metric: str, digits: int = 2, baseline: str | None = None) -> str:
        return show(estimate(run, metric, baseline), digits)

    def mean_of(names: list[str], metric: str) -> float:
        return float(sum(estimate(run, metric)["value"] for run in names)) / len(names)

    def over_seeds(name: str, metric: str = "macro_f1", baseline: str | None = None, item: str = "") -> Any:
        """The mean test score of the runs NAME_SEED, or of one of their baselines, with its interval."""
        folders = [RunFolder(runs / f"{name}_{seed}").item_folder(item) for seed in seeds_of(name)]
        first = str(folders[0].path.relative_to(runs))
        tables = [folder.baselines()[baseline] if baseline else folder.predictions() for folder in folders]
        level = metrics(first)["headline"]["level"]
        return mean_score(scoring(first), [scoring(first).at(rows, level) for rows in tables], metric)

    def strongest_over_seeds(name: str, metric: str = "macro_f1") -> str:
        names = metrics(f"{name}_{SEEDS[0]}")["baselines"]
        return max(names, key=lambda baseline: over_seeds(name, metric, baseline)["value"])

    def strongest(run: str, metric: str, digits: int = 2) -> str:
        name = strongest_first(metrics(run), scoring(run), metric)[0]
        return f"{score(run, metric, digits, name)}, `{name}`"

    def verdict(run: str) -> str:
        """Against the strongest baseline."""
        found = metrics(run)
        return standing(found["baselines"][strongest_first(found, scoring(run))[0]]).removesuffix(" than").lower()

    def grid(name: str, *columns: str, rows: str | None = None) -> str:
        shown = table(name).query(rows) if rows else table(name)
        shown = shown[[c for c in shown if c.removesuffix("_low").removesuffix("_high") in columns]]
        return markdown(
            as_text(shown, scoring(name.partition("/")[0]).name_of) if "/tables/" in name else as_text(shown)
        )

    def ranking(name: str, metric: str) -> Any:
        return compare_runs(runs_under(runs / name), metric, None, True)

    def board(ranked: Any, **settings: str) -> str:
        labels = ranked.table[list(settings.values())].set_axis(list(settings), axis=1)
        labels = labels.map(
            lambda text: text.rpartition(".")[2] if text.startswith("pdnet") else text.strip("[]").replace("'", "")
        )
        shown = ranked.shown().drop(columns="run")
        return markdown(labels.join(shown))

    def fit_s(run: str) -> float:
        return table(f"{run}/history.csv").groupby(["fold", "member"])["fit_s"].first().sum()

    def among_others(run: str, people: list[str], baseline: str | None = None) -> Any:
        """The scores of everybody but these people."""
        folder = RunFolder(runs / run)
        rows = folder.ranked_predictions()
        if baseline:
            rows = folder.baselines()[baseline].merge(rows[["id", "fold"]])
        return scoring(run).estimates(rows[~rows["subject"].isin(people)], "sample")

    def lead(run: str, other: str, metric: str, baseline: bool = False) -> Any:
        """The paired difference from another run, or from one of the run's baselines."""
        folder = RunFolder(runs / run)
        second = folder.baselines()[other] if baseline else RunFolder(runs / other).ranked_predictions()
        return scoring(run).difference(folder.ranked_predictions(), second, "sample", metric)

    def item_leads(item: str) -> pd.DataFrame:
        """A row per seed of an item's `lead` in the run of all items over the run of that item alone."""
        pairs = [(f"items_together_{seed}/items/{item}", f"items_{item}_{seed}") for seed in seeds_of("items_together")]
        return pd.DataFrame([lead(together, alone, "macro_f1") for together, alone in pairs])

    helpers = (document, metrics, table, estimate, score, strongest, verdict, grid, ranking, board, fit_s, show, claim)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(ROOT / "scripts/templates"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["verdict"] = verdict
    environment.globals |= {helper.__name__: helper for helper in helpers} | {
        "mean_of": mean_of,
        "over_seeds": over_seeds,
        "strongest_over_seeds": strongest_over_seeds,
        "QUARTERS": QUARTERS,
        "SEEDS": SEEDS,
        "seeds_of": seeds_of,
        "item_leads": item_leads,
        "among_others": among_others,
        "lead": lead,
        "COMPARISONS": COMPARISONS,
        "command": lambda run: f"`{RUNS[run][1]}`",
        "f": lambda value, digits=2: f"{value:.{digits}f}",
        "alone": lambda run: backbone_alone(runs / run),
        "seeds": lambda run: [run, f"{run}_seed1", f"{run}_seed2"],
        "BACKBONES": BACKBONES,
        "COMPARED": COMPARED,
        "SIGNS": SIGNS,
        "FURTHER_SIGNS": FURTHER_SIGNS,
        "ALL_SIGNS": ALL_SIGNS,
        "frame": pd.DataFrame,
        "machine": f"These were trained in {'bf16' if cpu_has_bf16() else 'fp32'}.",
    }
    return environment.get_template(f"{template}.md.j2").render()


def with_part(page: str, name: str, text: str) -> str:
    page, count = re.subn(rf"(?s)(<!-- generated: {name} -->\n).*?(<!-- end -->)", lambda m: m[1] + text + m[2], page)
    if count != 1:
        sys.exit(f"error: expected one part marked `generated: {name}`, found {count}")
    return page


def write_part(name: str, runs: Path) -> None:
    page = ROOT / PARTS[name].page
    page.write_text(with_part(page.read_text(), name, render(name, runs)))
    if name == "few_labels":
        ship_encoder.write_card(render("encoder_card", runs))


def main(data: Path, runs: Path, names: list[str]) -> None:
    if unknown := set(names) - {*PARTS, CARDS}:
        sys.exit(f"error: {', '.join(sorted(unknown))} is no part; choose from {', '.join([*PARTS, CARDS])}")
    parts = {name: part for name, part in PARTS.items() if name in names}
    make_runs([run for run in RUNS if any(re.fullmatch(part.runs, run) for part in parts.values())], data, runs)
    arguments: dict[str, list[Path]] = {"references": [data, runs / "gait_siamese"], "speed": [data]}
    arguments |= {"heatmaps": [runs], "throughput": [data], "measures": [data], "turns": [data], "tremor": [data]}
    arguments |= {"doubts": [data, runs], "headline": [data, runs], "turn_methods": [data]}
    arguments |= {"events": [data, runs], "deployment": [runs], "repeats": [data, runs]}
    arguments |= {
        "probe": [data],
        "items": [data],
        "second_site": [data],
        "new_site": [runs / run for run in RUNS if re.fullmatch(PARTS["new_site"].runs, run)],
    }
    for name, part in parts.items():
        if part.benchmark:
            make_benchmark(part.benchmark, runs, *arguments.get(part.benchmark, []))
        write_part(name, runs)
    if CARDS in names:
        for name in EXPERIMENTS:
            write_card(name, data / ("park" if name == "park_tapping" else "remap"))


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute(), Path(sys.argv[2]).absolute(), sys.argv[3:] or [*PARTS, CARDS])
