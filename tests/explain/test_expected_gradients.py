from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

from pdnet.datasets.memory import InMemory
from pdnet.datasets.pairs import mirror
from pdnet.datasets.rows import Rows
from pdnet.datasets.samples import prepare_samples
from pdnet.datasets.simulator.shuttle import SimulatedWalks
from pdnet.explain.checks import AT_CHANCE, NOT_FAITHFUL, SanityChecks
from pdnet.explain.expected import Attributed, Explainer
from pdnet.explain.networks import ExplainableWindows
from pdnet.explain.options import Explain
from pdnet.explain.paths import PathSampler
from pdnet.explain.references import References
from pdnet.explain.signed import grouped_windows
from pdnet.explain.synthetic import synthesise
from pdnet.models.base import Model
from tests.support import ROOT, WALK, simulated_walk

PELVIS, KNEE, NOSE = map(WALK.joints.index, ("pelvis", "left_knee", "nose"))


@pytest.fixture(scope="module")
def model():
    return Model.load(ROOT / "tests/stored/v1/stgcn")


@pytest.fixture(scope="module")
def cohort(model):
    samples = prepare_samples(SimulatedWalks(people=15, passes=2), model.preprocess)
    return grouped_windows(ExplainableWindows(model), samples)


def walk(model, passes=2):
    pose = simulated_walk(1, passes=passes, seed=7).observed
    return prepare_samples(InMemory(sources={"walk": pose}), model.preprocess, labelled=False)


def attributed(model, member, references, samples, trials=1, **options):
    """The evidence for the last class, against the first."""
    options = Explain(against=model.classes[0], **options)
    explainer = Explainer(ExplainableWindows(model), [member], [0], [references], options)
    return explainer.attribute(samples, pd.Series([model.classes[-1]]), 4, trials)


def last_class(evidence):
    """A member whose last output is a function of the first view's [example, frame, joint, axis + 1]."""
    return lambda windows, _: evidence(windows[:, 0])[:, None] * torch.tensor([0.0, 0.0, 1.0])


def knee_height(windows):
    return (windows[:, :, KNEE, 1] - windows[:, :, PELVIS, 1]).mean(dim=1)


@pytest.fixture
def still(model):
    """A single branch, one window in which every joint is seen and still, and a way to make it a reference."""
    model = replace(model, siamese=False)
    samples = walk(model)
    windows = np.ones_like(samples.windows[:1])
    windows[..., :-1] = np.random.default_rng(0).normal(0, 0.2, windows.shape[2:])[:, :-1]
    first = {name: getattr(samples, name)[:1] for name in ("sample", "direction", "start_s")}
    samples = replace(samples, rows=Rows(windows), **first)

    def reference(shift):
        moved = windows.copy()
        moved[..., :-1] += shift
        table = samples.table.assign(subject="other", group=model.classes[0])
        return References.of(replace(samples, rows=Rows(moved), table=table), PELVIS)

    return model, samples, reference, np.zeros((*windows.shape[1:3], 2), "f4")


@pytest.mark.parametrize("weight", [3, -3])
def test_a_linear_network_gives_its_joint_the_weight_times_the_difference(still, weight):
    model, samples, reference, shift = still
    shift[:, [KNEE, NOSE], 1] = -0.1
    found = attributed(model, last_class(lambda x: weight * knee_height(x)), reference(shift), samples)
    expected = dict.fromkeys([*WALK.joints, "travel"], 0) | {"left_knee": 0.1 * weight}
    assert found.mean().iloc[0].to_dict() == pytest.approx(expected, abs=1e-5)


def test_speed_goes_to_travel_evenly_over_time_and_not_to_the_pelvis(still):
    model, samples, reference, shift = still
    shift[..., 0] = -np.linspace(-0.25, 0.25, len(shift))[:, None]
    found = attributed(model, last_class(lambda x: x[:, -1, PELVIS, 0] - x[:, 0, PELVIS, 0]), reference(shift), samples)
    expected = dict.fromkeys(WALK.joints, 0) | {"travel": 0.5}
    assert found.mean().iloc[0].to_dict() == pytest.approx(expected, abs=1e-4)
    assert np.nanmax(found.timelines["walk"].values[:, -1]) < 1.5 * 0.5 / len(shift)


def test_a_moment_is_placed_on_the_recordings_clock(still):
    model, samples, reference, shift = still
    shift[:, KNEE, 1] = -0.1
    samples = replace(samples, start_s=np.array([2.0]))
    found = attributed(model, last_class(lambda x: knee_height(x[:, 30:31])), reference(shift), samples)
    line = found.timelines["walk"]
    assert line.time_s[np.nanargmax(line.values[:, KNEE])] == pytest.approx(2 + 30 / 20)
    assert np.nansum(line.values) == pytest.approx(0.1, abs=1e-5)
    assert np.isnan(line.values[line.time_s < 1.99]).all()


def test_a_steep_network_gets_finer_steps(still):
    model, samples, reference, shift = still
    shift[:, KNEE, 1] = -0.1
    middle = knee_height(torch.from_numpy(samples.windows)) - 0.05
    member = last_class(lambda x: torch.tanh(100 * (knee_height(x) - middle)))
    found = attributed(model, member, reference(shift), samples)
    assert found.mean().iloc[0]["left_knee"] == pytest.approx(2 * np.tanh(5), rel=0.05)


def test_paths_that_partly_cancel_still_sum_to_their_mean_change(still):
    model, samples, reference, shift = still
    shift[:, KNEE, 1] = 0.1
    below, above = reference(-shift), reference(0.5 * shift)
    names = ("offsets", "group", "direction", "subject")
    both = References(*(np.concatenate([getattr(below, name), getattr(above, name)]) for name in names), PELVIS)
    own = knee_height(torch.from_numpy(samples.windows))

    def evidence(windows):
        rise = knee_height(windows) - own
        return 10 * rise + 0.06 * torch.tanh(60 * (rise + 0.05))

    change = (1 + 0.12 * np.tanh(3) - 0.5 + 0.06 * (np.tanh(3) - np.tanh(6))) / 2
    found = attributed(model, last_class(evidence), both, samples)
    assert found.mean().iloc[0].sum() == pytest.approx(change, rel=0.05)


@pytest.mark.parametrize("passes", [1, 2])
def test_attributions_sum_to_the_change_in_output(model, cohort, passes, monkeypatch):
    planned, plan = [], PathSampler.paths
    monkeypatch.setattr(PathSampler, "paths", lambda *given: planned.append(plan(*given)) or planned[-1])
    member = ExplainableWindows(model).function(model.members[0])
    found = attributed(model, member, References.of(cohort, PELVIS), walk(model, passes))
    paths, network = planned[0], model.network(model.members[0])
    assert paths.mirrored.any() == (passes == 1)

    def log_odds(windows):
        windows = np.where(paths.mirrored[..., None, None, None], mirror(windows, model.preprocess), windows)
        chances = network(torch.from_numpy(windows)).softmax(dim=1).detach().numpy()
        return np.log(chances[:, -1] / chances[:, 0]).mean()

    change = log_odds(paths.end) - log_odds(paths.start)
    assert abs(change) > 1e-3
    assert found.mean().iloc[0].sum() == pytest.approx(change, rel=0.05)
    np.testing.assert_allclose(np.nansum(found.timelines["walk"].values, axis=0), found.mean().iloc[0], atol=1e-5)


def test_a_joint_that_the_network_cannot_see_gets_nothing(model, cohort):
    weights = model.members[0]
    blind = weights | {"features.spread": weights["features.spread"].copy()}
    blind["features.spread"][NOSE] = np.inf
    members = map(ExplainableWindows(model).function, (weights, blind))
    seeing, unseeing = (attributed(model, m, References.of(cohort, PELVIS), walk(model)).paths for m in members)
    assert seeing["nose"].abs().min() > 0 and unseeing["left_knee"].abs().min() > 0
    assert not unseeing["nose"].any()


def test_what_the_mirrored_branch_reads_on_its_left_is_given_to_the_right(model, cohort):
    samples, wrist = walk(model, passes=1), WALK.joints.index("left_wrist")
    assert set(samples.direction) == {1}  # walking to the right hides the left arm
    spread = model.members[0]["features.spread"].copy()
    spread[np.arange(len(spread)) != wrist] = np.inf
    member = ExplainableWindows(model).function(model.members[0] | {"features.spread": spread})
    found = attributed(model, member, References.of(cohort, PELVIS), samples)
    assert found.paths["right_wrist"].all() and not found.paths["left_wrist"].any()
    assert np.isnan(found.timelines["walk"].values[:, wrist]).all()


def test_deletion_tells_a_true_map_from_one_that_is_no_better_than_random(still):
    model, samples, reference, shift = still
    shift[:, [KNEE, NOSE], 1] = -0.1
    member, references = last_class(lambda x: 3 * knee_height(x)), reference(shift)
    explainer = Explainer(ExplainableWindows(model), [member], [0], [references], Explain())
    people = [replace(samples, table=samples.table.assign(subject=f"p{n}")) for n in range(12)]
    found = Attributed.joined([explainer.attribute(each, pd.Series(model.classes[-1:]), 1) for each in people])
    checks = SanityChecks.of(found, better_than_chance=True)
    np.testing.assert_allclose(checks.deletion.loc["map", "value"], 0.3, atol=1e-5)
    assert checks.warnings == []
    assert SanityChecks.of(found, better_than_chance=False).warnings == [AT_CHANCE]
    swapped = found.deletion.replace({"order": {"map": "random", "random": "map"}})
    assert SanityChecks.of(replace(found, deletion=swapped), better_than_chance=True).warnings == [NOT_FAITHFUL]


def test_somebody_with_short_windows_is_a_reference_when_there_is_nobody_else(cohort):
    slow, fast = "simulated0_000", "simulated0_006"
    assert not cohort.of([fast]).windows[:, -1].any() and cohort.of([slow]).windows[:, -1, PELVIS, -1].all()
    assert set(References.of(cohort.of([slow, fast]), PELVIS).subject) == {slow, fast}
    assert fast not in References.of(cohort, PELVIS).subject


def test_a_class_of_fewer_than_five_people_gets_no_references_of_its_own(cohort):
    people = cohort.table.groupby("group")["subject"].apply(list)
    first, second, third = people.index

    def groups(*counts):
        chosen = [person for names, count in zip(people, counts, strict=True) for person in names[:count]]
        references = synthesise(cohort.of(chosen), PELVIS)
        return references and set(references.group)

    assert groups(5, 5, 5) == {first, second, third}
    assert groups(5, 5, 4) == {first, second}
    assert groups(5, 4, 4) == groups(2, 2, 1) == {""}
    assert groups(2, 1, 1) is None


@pytest.mark.parametrize(("sign", "disagree"), [(1, False), (-1, True)])
def test_members_are_compared_on_the_same_paths(model, cohort, sign, disagree):
    members = [last_class(knee_height), last_class(lambda x: sign * knee_height(x))]
    references, options = [References.of(cohort, PELVIS)] * 2, Explain()
    explainer = Explainer(ExplainableWindows(model), members, [0, 1], references, options)
    checks = SanityChecks.of(explainer.attribute(walk(model), pd.Series(model.classes[-1:]), 8, 8), True)
    assert checks.agreement == pytest.approx(sign)
    assert any("disagree" in text for text in checks.warnings) == disagree


def test_a_small_groups_windows_cannot_be_solved_for_from_its_synthetic_ones(cohort):
    rng, first = np.random.default_rng(0), np.unique(cohort.sample, return_index=True)[1][:6]
    windows = np.ones_like(cohort.windows[first])
    windows[..., :-1] = rng.normal(size=windows[..., :-1].shape)
    arrays = {
        "rows": Rows(windows),
        "sample": cohort.sample[first],
        "direction": np.ones(6, int),
        "start_s": np.zeros(6),
    }
    six = replace(cohort, table=cohort.table.assign(group="all"), **arrays)
    real, drawn = References.of(six, PELVIS).offsets, synthesise(six, PELVIS).offsets
    own, basis = ((x - real.mean(axis=0)).reshape(len(x), -1).T for x in (real, drawn))
    unexplained = own - basis @ np.linalg.lstsq(basis, own, rcond=1e-4)[0]
    assert (unexplained.var(axis=0) > 0.5 * own.var(axis=0)).all()
    # Nor is the seed a constant: a change to one joint draws all the others anew.
    windows[0, 0, NOSE, 0] += 0.01
    assert np.abs(synthesise(six, PELVIS).offsets - drawn)[:, :, KNEE].mean() > 0.1
