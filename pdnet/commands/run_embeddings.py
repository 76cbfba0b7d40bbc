"""The embeddings that a report shows. A network separates the people it trained on, so it embeds only others."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pdnet.commands.collect import HeldOut
from pdnet.datasets.cohort import SITE
from pdnet.datasets.samples import Samples, people_in
from pdnet.evaluation.coverage import NEW_PEOPLE
from pdnet.evaluation.embeddings import MIN_SITE_PEOPLE
from pdnet.io.files import file_errors
from pdnet.io.model_folder import weights_digest
from pdnet.io.npz import write_npz
from pdnet.io.outputs import RUN_EMBEDDINGS
from pdnet.migrations.runs import RUN_FORMAT
from pdnet.models.base import Model
from pdnet.models.embedding import embeddings, has_embeddings, is_averaged_with_mirror
from pdnet.models.frozen import encoder_digest, window_features
from pdnet.models.lineage import all_people, earlier_people, labelled_digests, run_of
from pdnet.models.window_model import WindowModel
from pdnet.tasks.base import mean_by_sample
from pdnet.training.run import RunFolder

log = logging.getLogger(__name__)

_MAX_NETWORKS = 5
_MIN_TEST_PEOPLE = 3  # a network with fewer also embeds its validation people


def trained_people(model: Model, samples: Samples, member: int | None = None) -> set[str]:
    """The people of `samples` whose labels may have trained this member of a stored model, or any member.

    A person is known by a recording, and by name in a cohort of the same study. Only its run tells members apart.
    """
    run = run_of(model)
    if run is None or member is None or model.final or not model.is_supervised:
        return people_in(samples.table, labelled_digests(model), all_people(model).labelled_in(samples.cohort))
    seen = run.samples()
    seen = seen[seen["subject"].isin(run.member_folds()[member].seen)]
    names = set(seen["subject"]) if model.cohort.study == samples.cohort.study else set()
    names |= earlier_people(model).labelled_in(samples.cohort)
    return people_in(samples.table, model.inherited | set(seen["digest"]), names)


def write_run_embeddings(run: RunFolder, model: Model, samples: Samples, sources: Iterable[Path]) -> None:
    """Embed each fold's test people by its first network. `sources` are the models that the networks started from."""
    if not has_embeddings(model):
        return
    with _never_failing(run):
        # A fold starts from a network that never learnt from its test people, but may have from its validation people.
        exposed = {person for path in sources for person in trained_people(Model.read(path, weights=False), samples)}
        member_folds = run.member_folds()
        tests = []
        validation = {}
        for fold in run.folds():
            weights = model.members[member_folds.index(fold)]
            tests.append(HeldOut([weights], fold.test, fold.index))
            validation[fold.index] = set(fold.splits[0].validation) - exposed
        _write(run, model, samples, tests, validation)


def write_test_embeddings(results: RunFolder, model: Model, samples: Samples, tests: Sequence[HeldOut]) -> None:
    """Embed each test's people by the first of its networks."""
    if has_embeddings(model):
        with _never_failing(results):
            _write(results, model, samples, tests, {})


@contextmanager
def _never_failing(results: RunFolder) -> Iterator[None]:
    """The scores are worth more than the picture, and a user's backbone may raise anything."""
    with file_errors(results.path):
        (results.path / RUN_EMBEDDINGS).unlink(missing_ok=True)
    try:
        yield
    except Exception as error:
        log.warning("Warning: the report shows no embeddings: %s", error)


def _write(
    results: RunFolder,
    model: Model,
    samples: Samples,
    tests: Sequence[HeldOut],
    validation: dict[int, set[str]],
) -> None:
    """Tests whose networks have the same encoder share one space. `validation` has people to add, by fold."""
    digest_of = encoder_digest if isinstance(model, WindowModel) else weights_digest
    spaces: dict[str, list[HeldOut]] = {}
    for test in tests:
        spaces.setdefault(digest_of(test.members[0]), []).append(test)
    ids = []
    names = []
    vectors = []
    has_validation = False
    for own in list(spaces.values())[:_MAX_NETWORKS]:
        people = {person for test in own for person in test.people}
        if _needs_more(samples.table, people) and (more := validation.get(own[0].fold, set()) - people):
            people |= more
            has_validation = True
        if people:
            chosen = samples.of(sorted(people))
            name = "New people" if own[0].fold == NEW_PEOPLE else f"Fold {own[0].fold}"
            ids += list(chosen.table["id"])
            names += [name if len(spaces) > 1 else ""] * len(chosen.table)
            vectors.append(_embedded(replace(model, members=own[0].members), chosen))
    arrays = {
        "format_version": RUN_FORMAT,
        "ids": np.array(ids, dtype=str),
        "networks": np.array(names, dtype=str),
        "embeddings": np.concatenate(vectors) if vectors else np.empty((0, 0), np.float32),
        "description": _description(len(spaces), len(tests), has_validation),
    }
    write_npz(results.path / RUN_EMBEDDINGS, arrays)


def _embedded(model: Model, samples: Samples) -> np.ndarray:
    """A frozen encoder's features are kept with the cohort already."""
    if not (isinstance(model, WindowModel) and model.frozen):
        return embeddings(model, samples)
    both = window_features(model, model.network(model.members[0]), samples.rows)[:]
    is_averaged = is_averaged_with_mirror(model) and model.preprocess.dimensions == 2
    return mean_by_sample(both.mean(axis=1) if is_averaged else both[:, 0], samples.sample).astype(np.float32)


def _needs_more(table: pd.DataFrame, people: set[str]) -> bool:
    """Whether these people are too few to plot, or to compare sites, as when each fold tests one site."""
    sites = table[SITE].where(table[SITE] != "") if SITE in table else pd.Series(np.nan, table.index)
    sizes = table[table["subject"].isin(people)].groupby(sites)["subject"].nunique()
    return len(people) < _MIN_TEST_PEOPLE or (sites.nunique() > 1 and (sizes >= MIN_SITE_PEOPLE).sum() < 2)


def _description(spaces: int, tests: int, has_validation: bool) -> str:
    if spaces > 1:
        text = (
            "Each panel shows one network's features for test people, whose labels it never saw. "
            "Different networks have unrelated features, so each is plotted and scored apart."
        )
    elif tests > 1:
        text = "Every fold has the same encoder, so all the test people are shown in one space."
    else:
        text = "These are one network's features for the test people, whose labels it never saw."
    if spaces > _MAX_NETWORKS:
        text += f" Only the first {_MAX_NETWORKS} of {spaces} are used."
    if has_validation:
        text += (
            " Where the test people are too few, or nearly all of one site, the network's validation people are added."
            " Their labels did not train its encoder, though they may have chosen when it stopped."
        )
    return text
