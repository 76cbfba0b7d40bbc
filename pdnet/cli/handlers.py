"""What each command prints. A function here has the name of its command, and takes its resolved configuration.

Each imports its own work, so that a command loads no library that only another needs.
"""

import os
import shlex
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode

from pdnet.doubts import DOUBTS
from pdnet.errors import PdnetError, listed
from pdnet.runtime import fast_imports
from pdnet.settings import from_config

_MAX_PRINTED_TURNS = 30


def train(config: dict[str, Any]) -> float | None:
    with fast_imports():
        from pdnet.cli.train import run_job

    return run_job(config)


def pretrain(config: dict[str, Any]) -> None:
    with fast_imports():
        from pdnet.commands.pretrain import pretrain

    hydra = HydraConfig.get()
    if config["output_dir"] is None and hydra.mode == RunMode.MULTIRUN:
        config["output_dir"] = os.path.relpath(hydra.runtime.output_dir)
    run = pretrain(config, say=print)
    print(f"Report: {run / 'report.html'}\nUse it as {shlex.quote(f'model.init_from={run}')}")


def evaluate(config: dict[str, Any]) -> None:
    with fast_imports():
        from pdnet.commands.evaluate import EvaluateOptions
        from pdnet.commands.evaluate_items import evaluate_run
        from pdnet.commands.results import Results
        from pdnet.training.run import RunFolder

    source = RunFolder(from_config(EvaluateOptions, config).run)
    results = evaluate_run(source, config, HydraConfig.get().overrides.task)
    print(Results(results.path, source.path))


def explain(config: dict[str, Any]) -> None:
    with fast_imports():
        from pdnet.commands.explain import explain

    print(f"Heatmaps: {explain(config)}")


def export(config: dict[str, Any]) -> None:
    with fast_imports():
        from pdnet.commands.export import export

    for file in export(config):
        trained_on = " (trained on simulated data)" if file.simulated else ""
        print(f"ONNX: {file.path}{trained_on}; it differs from the stored model by at most {file.difference:.1e}")


def predict(config: dict[str, Any]) -> None:
    with fast_imports():
        from pdnet.commands.predict import predict

    table = predict(config).table
    blank = int(table["prediction"].isna().sum())
    doubted = int((table[DOUBTS] != "").sum()) - blank
    summary = f"{len(table) - blank} prediction(s)"
    if doubted:
        summary += f", {doubted} in doubt"
    if blank:
        summary += f", and {blank} row(s) left blank"
    print(f"{summary}: {config['output']}")


def assess(config: dict[str, Any]) -> None:
    with fast_imports():
        from pdnet.commands.assess.command import assess

    print(assess(config))


def embed(config: dict[str, Any]) -> None:
    with fast_imports():
        from pdnet.commands.embed import embed

    print(embed(config))


def adapt(config: dict[str, Any]) -> None:
    with fast_imports():
        from pdnet.commands.adapt import adapt

    print(adapt(config))


def inspect(config: dict[str, Any]) -> None:
    with fast_imports():
        from pdnet.commands.inspect import inspect_data
        from pdnet.plotting import SIMULATED

    inspection = inspect_data(config)
    samples = inspection.samples
    people = samples.table["subject"].unique()
    actions = samples.notes["action"]
    caution = f" {SIMULATED}." if samples.cohort.simulated else ""
    print(f"{len(samples.table)} recordings of {len(people)} people: {listed(people)}.{caution}")
    print(f"Skipped: {(actions == 'skipped').sum()}. Repaired: {(actions == 'repaired').sum()}.")
    for name, table in inspection.tables.items():
        if name != "People":
            print(f"\n{name}\n{table.to_string(index=False)}")
    print("", *(f"Warning: {warning}" for warning in inspection.warnings), sep="\n")
    print(f"Page: {config['output']}")


def inspect_file(config: dict[str, Any]) -> None:
    with fast_imports():
        from pdnet.commands.inspect_file import inspect_file

    for subject, text in inspect_file(config):
        print(f"{subject + ':':<10}{text}", flush=True)


def convert(config: dict[str, Any]) -> None:
    with fast_imports():
        from pdnet.commands.convert import convert

    convert(config, say=print)


def extract(config: dict[str, Any]) -> None:
    with fast_imports():
        from pdnet.commands.extract import extract_keypoints

    extract_keypoints(config, say=print)


def measure(config: dict[str, Any]) -> None:
    if config["output"] is None:
        raise PdnetError("give output=..., a CSV file")
    with fast_imports():
        from pdnet.commands.measure import measure

    table, plots = measure(config)
    if config["task"] == "turn" and 0 < len(table) <= _MAX_PRINTED_TURNS:
        print(table.drop(columns="poses").round(1).to_string(index=False))
    print(f"{len(table)} row(s): {config['output']}" + (f"; plots: {plots}" if plots else ""))


def triangulate(config: dict[str, Any]) -> None:
    with fast_imports():
        from pdnet.commands.triangulate import triangulate_files

    result = triangulate_files(config)
    body = result.body
    checks = result.by_camera.pivot(index="of", columns="check", values="value")
    print(checks.rename_axis(index=None, columns=None).round(2).to_string())
    print(f"Followed person {config['person'] or 1} of {result.people}.")
    print(f"Bone lengths vary by a median {result.bone_variation:.1%}.")
    print(f"{config['output']}: {len(body)} frames in {body.units}, {body.missing_share:.1%} missing")


def response(config: dict[str, Any]) -> None:
    with fast_imports():
        from pdnet.commands.response import response
        from pdnet.plotting import SIMULATED
        from pdnet.report.tables import as_text

    result = response(config, HydraConfig.get().overrides.task)
    summary = as_text(result.summary.drop(columns=DOUBTS))
    print(summary.to_string(index=False) if config["off"] is None else summary.T.to_string(header=False))
    for doubt in result.doubts:
        print(f"Doubts: {doubt}")
    print(f"{SIMULATED}. Page: {result.page}" if result.simulated else f"Page: {result.page}")


def serve(config: dict[str, Any]) -> None:
    with fast_imports():
        from pdnet.cli.serve import serve

    serve(config)


def download(config: dict[str, Any]) -> None:
    with fast_imports():
        from pdnet.commands.download import download

    download(config, say=print)


def sample(config: dict[str, Any]) -> None:
    with fast_imports():
        from pdnet.commands.sample import sample

    sample(config, say=print)


def import_lifter(config: dict[str, Any]) -> None:
    with fast_imports():
        from pdnet.commands.import_lifter import ImportLifterOptions, write_lifter

    options = from_config(ImportLifterOptions, config)
    credit = write_lifter(options).cohort.credit
    print(f"Imported {credit}.\nIt is taken to have heads={options.heads} and fps={options.fps:g}.")
    print(f"Use it as model.lifter={options.output}")


def compare(config: dict[str, Any]) -> None:
    with fast_imports():
        from pdnet.commands.compare import CompareOptions, compare
        from pdnet.plotting import SIMULATED
        from pdnet.report.leaderboard import PAGE

    options = from_config(CompareOptions, config)
    board = compare(options)
    print(f"{board.title}. {board.caption}" + (f" {SIMULATED}." if board.simulated else ""))
    table = board.with_settings()
    names = ["run", *table.pop("run")]
    for line, name in zip(table.to_string(index=False).splitlines(), names, strict=True):
        print(f"{line}  {name}")
    print("", *board.search.lines, sep="\n")
    print(f"Leaderboard: {(options.output_dir or options.runs) / PAGE}")
