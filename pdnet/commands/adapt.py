"""Adapt a trained model to a new site, and write it as a model of its own."""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from pdnet.commands.inputs import cohort_at, log_notes, outputs_of
from pdnet.commands.new_site import MIN_PEOPLE, Site, labels_of, read_site, with_label_column
from pdnet.commands.parts import own_samples
from pdnet.datasets.samples import NOTE_COLUMNS
from pdnet.devices import Device, using
from pdnet.errors import PdnetError, listed
from pdnet.evaluation.calibration import Adaptation
from pdnet.explain.synthetic import REFERENCE
from pdnet.io.files import FileError, file_errors, write_text
from pdnet.io.model_folder import CARD, FINAL
from pdnet.io.outputs import MODEL_FILES, RUN_FOLDERS
from pdnet.io.results import read_csv, write_csv
from pdnet.models.adaptation import ADAPTED, Method, WithLabels, without_labels
from pdnet.models.base import Model, Ranges
from pdnet.models.lineage import run_of
from pdnet.models.site_heads import Change, SiteHead, head_class
from pdnet.report.adaptation import Findings, adapted_card, answers_table, write_adaptation_report
from pdnet.settings import NonNegative, from_config, settings, to_plain
from pdnet.training.run import RunFolder

_RESULTS = ("report.html", "metrics.json", "notes.csv", "predictions.csv", "baselines.csv")
_NOT_RECENTRED = "Recentring was not tried, since the model was stored without its mean output in training."


@settings
class AdaptOptions:
    model: Path
    input: Path
    output: Path
    label: str | None
    use_labels: bool
    shares: dict[str | int | float, NonNegative] | None
    mean_label: Annotated[float, Field(allow_inf_nan=False)] | None
    device: Device

    @property
    def states_mix(self) -> bool:
        return self.shares is not None or self.mean_label is not None


@dataclass(frozen=True, repr=False)
class AdaptedModel:
    """What `pdnet.adapt` returns. `pdnet.load_model` takes its `path`, and printing it gives its `summary`."""

    path: Path
    summary: str

    @property
    def metrics(self) -> dict[str, Any]:
        """The content of metrics.json. It has scores only if labels were used."""
        return RunFolder(self.path).read("metrics.json")

    @property
    def predictions(self) -> pd.DataFrame | None:
        """The labelled recordings' cross-validated predictions, or None if no labels were used."""
        if not self.metrics["adaptation"]["labelled_people"]:
            return None
        numbers = {"target": float, "prediction": float} if Model.read(self.path, weights=False).task.numeric else {}
        return RunFolder(self.path).predictions().astype(numbers)

    @property
    def notes(self) -> pd.DataFrame:
        return read_csv(self.path / "notes.csv", NOTE_COLUMNS)

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    def __repr__(self) -> str:
        return self.summary


def adapt(config: dict[str, Any]) -> AdaptedModel:
    options = from_config(AdaptOptions, config)
    with using(options.device):
        return _adapt(options, config)


def _adapt(options: AdaptOptions, config: dict[str, Any]) -> AdaptedModel:
    source = Model.load(options.model)
    with file_errors(options.model):
        kind = head_class(source)
    shares = _expected_shares(options, source)
    cohort = with_label_column(cohort_at(config, model=source), options.label, options.input)
    outputs = outputs_of("adapt", config, cohort.inputs(cohort.recordings(labelled=False)))
    _refuse_part_of_run(options.output)
    outputs.check(*(options.output / name for name in (*MODEL_FILES, *_RESULTS)))
    labels = labels_of(cohort, source, options.input) if options.use_labels else {}
    site = read_site(cohort, labels, source, options.input)
    log_notes(site.samples.notes)
    if site.people < MIN_PEOPLE:
        raise FileError(
            options.input,
            f"it has usable recordings of {site.people} people, and adapting needs {MIN_PEOPLE}: the mean of fewer "
            "says more of them than of their site",
        )
    if site.labelled_people and options.states_mix:
        raise PdnetError("shares= and mean_label= stand in for labels; leave them out, or add use_labels=false")

    head = kind(source, site.samples)
    obstacle = ""
    if not head.can_recentre:
        head, obstacle = _with_centres(head, run_of(source))
    if obstacle and not (site.labelled_people or options.states_mix):
        setting = "shares=" if source.classes else "mean_label="
        reason = (
            f"it was stored without its mean output in training, which recentring needs, and {obstacle}. Give labels "
            f"of {MIN_PEOPLE} people, or the site's expected {setting}, or train it again."
        )
        raise FileError(options.model, " ".join([reason, *site.cautions]))
    if obstacle and site.labelled_people:
        site = replace(site, cautions=(*site.cautions, _NOT_RECENTRED))
    model, findings, tested = _adapted(head, site, shares, options.mean_label)

    with outputs.into(options.output) as draft:
        _write(draft, source, model, findings, site, tested)
    lines = [*findings.lines(), *findings.cautions, f"Model and report: {options.output / 'report.html'}"]
    return AdaptedModel(options.output.absolute(), "\n".join(lines))


def _adapted(
    head: SiteHead, site: Site, shares: np.ndarray | None, mean_label: float | None
) -> tuple[Model, Findings, dict[str, pd.DataFrame]]:
    """The model, what is said of it, and the cross-validation's predictions if there are labels."""
    source: Model = head.model
    samples = site.samples
    tested: dict[str, pd.DataFrame] = {}
    calibration = None
    scores = None
    compared = 0
    change: Change
    if site.labelled_people:
        search = WithLabels(head)
        tested = search.cross_validate()
        method, change = search.fit()
        words = method.describe()
        compared = len(search.methods)
        calibration = source.calibrate(tested[ADAPTED], tested[ADAPTED], samples.table)
        scores = source.task.summary(tested[ADAPTED], {name: rows for name, rows in tested.items() if name != ADAPTED})
    else:
        change = without_labels(head, shares, mean_label)
        words = Method(recentre=True).describe()
        if shares is not None:
            mix = ", ".join(f"{name}: {share:.0%}" for name, share in zip(source.classes, shares, strict=True))
            words = f"moved to the expected shares of the classes ({mix})"
        elif mean_label is not None:
            words = f"moved to the expected mean of {mean_label:g}"
        elif not np.any(change.shift):
            words = "left as it was, since the site's mean differs from training's no more than chance explains"
    is_labelled = samples.table["target"] != ""
    model = replace(
        head.changed(change),
        adaptation=Adaptation(people=site.people, labelled_people=site.labelled_people, method=words),
        calibration=calibration,
        inherited=source.inherited | set(samples.table["digest"][is_labelled]),
        pretrained_on=source.pretrained_on | set(samples.table["digest"][~is_labelled]),
        ranges=_widened(source.ranges, source.ranges_in(samples)),
        final=False,
    )
    answers = answers_table(head, change)
    states_mix = shares is not None or mean_label is not None
    return model, Findings(model, len(samples.table), scores, compared, states_mix, site.cautions, answers), tested


def _write(
    folder: Path, source: Model, model: Model, findings: Findings, site: Site, tested: dict[str, pd.DataFrame]
) -> None:
    model.save(folder)
    assert source.folder is not None
    if (source.folder / REFERENCE).is_file():
        with file_errors(source.folder / REFERENCE):
            shutil.copyfile(source.folder / REFERENCE, folder / REFERENCE)
    write_text(folder / CARD, adapted_card(findings))
    write_csv(folder / "notes.csv", site.samples.notes)
    if tested:
        write_csv(folder / "predictions.csv", tested[ADAPTED])
        others = [rows.assign(baseline=name) for name, rows in tested.items() if name != ADAPTED]
        write_csv(folder / "baselines.csv", pd.concat(others))
    facts = {"adaptation": to_plain(model.adaptation), "simulated": model.cohort.simulated}
    RunFolder(folder).write("metrics.json", (findings.scores or {}) | facts | {"cautions": findings.cautions})
    write_adaptation_report(folder / "report.html", findings, tested.get(ADAPTED), site.samples.notes)


def _expected_shares(options: AdaptOptions, model: Model) -> np.ndarray | None:
    """[class], adding up to 1."""
    if options.mean_label is not None and model.classes:
        raise PdnetError("mean_label= is for a model of a number; give this one's classes their shares=")
    if options.shares is None:
        return None
    if not model.classes:
        raise PdnetError("shares= is for a model of classes; give this one mean_label=")
    given = {str(name): share for name, share in options.shares.items()}
    if set(given) != set(model.classes):
        raise PdnetError(f"shares= needs a share for each of {listed(model.classes, 12)}; got {listed(given, 12)}")
    shares = np.array([given[name] for name in model.classes])
    if np.count_nonzero(shares) < 2:
        raise PdnetError(
            "shares= needs two classes above zero: a site with one class needs no model to tell them apart"
        )
    return shares / shares.sum()


def _refuse_part_of_run(output: Path) -> None:
    """What lies in a run, or in one of its own folders, would be taken for that run's."""
    real = output.resolve()
    for folder in (real, *real.parents):
        is_own_folder = folder.name in (*RUN_FOLDERS, FINAL) and RunFolder(folder.parent).exists
        if is_own_folder or (folder == real and RunFolder(folder).exists):
            raise FileError(output, "it is part of a run, and an adapted model needs a folder of its own")


def _with_centres(head: SiteHead, run: RunFolder | None) -> tuple[SiteHead, str]:
    """An older network gets its centres from its run's cohort. The text says why it could not, or is empty."""
    model: Model = head.model
    if run is None:
        return head, "it has no run beside it whose cohort could give that"
    try:
        _, samples = own_samples(run, model, {})
    except PdnetError as error:
        return head, f"its run's cohort cannot be read ({error})"
    samples = samples if model.final else samples.of([name for fold in run.folds() for name in fold.seen])
    return replace(head, model=replace(model, centres=model.trained(model.members, samples).centres)), ""


def _widened(trained: Ranges, site: Ranges) -> Ranges:
    """The ranges of training, stretched to take in the site's."""
    ranges = {}
    for name, (low, high) in trained.items():
        site_low, site_high = site.get(name, (low, high))
        ranges[name] = (float(np.fmin(low, site_low)), float(np.fmax(high, site_high)))
    return ranges
