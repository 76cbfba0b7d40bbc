"""The `activities` settings: whether a manifest is trained on as visits, and how each activity is read."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pydantic

from pdnet.datasets.activities import activity_name
from pdnet.datasets.cohort import Cohort
from pdnet.datasets.manifest import Manifest
from pdnet.datasets.visit_samples import reads_hands
from pdnet.datasets.visits import Visits, activities_in
from pdnet.errors import PdnetError, listed
from pdnet.models.classical_model import AnyFeatures
from pdnet.settings import CONF, in_words, read_conf
from pdnet.transforms.pipeline import Preprocessing

log = logging.getLogger(__name__)

_GROUPS: dict[str, Any] = {"preprocess": Preprocessing, "features": AnyFeatures}
_MANIFEST_PRESET = "walk"  # the `preprocess` of data=manifest
# The preset that each known activity gets.
_PRESETS = {
    "preprocess": {"walk": _MANIFEST_PRESET}
    | dict.fromkeys(("tapping", "hand_opening", "pronation"), "hand")
    | dict.fromkeys(("sit_to_stand", "turn", "tremor", "tug", "toe_tapping", "leg_agility"), "clip"),
    "features": {"walk": "gait", "tapping": "tapping"},
}
_IN_2D = {"dimensions": 2}  # such features are measured from 2D and 3D keypoints alike


def as_trained_on(config: dict[str, Any], cohort: Cohort) -> Cohort:
    """The cohort's visits if it is a manifest of several activities. The configuration then says so in `data.visits`.

    A run from before that setting lacks it, and keeps a sample for each row.
    """
    data = config["data"]
    if type(cohort) is Manifest and data.get("visits", False) is None:
        with suppress(PdnetError):  # listing its recordings will give the reason
            data["visits"] = len(activities_in(cohort)) > 1 or None
    if data.get("visits"):
        return Visits.of(cohort)
    if config["activities"]:
        cohort.recordings()
        raise PdnetError("activities. needs a manifest with two or more activities, and no data.visits=false")
    return cohort


def activity_groups(config: dict[str, Any], cohort: Visits, group: str) -> dict[str, dict[str, Any]]:
    """Each activity's `preprocess` or `features`, in full.

    The configuration is given them too, except where an activity follows the run's own group.
    """
    cohort.recordings(labelled=False)
    names = activities_in(cohort)
    given = _given(config["activities"], names, group)
    own = config.get(group)
    found = {}
    following = {}  # the changes that each makes to the run's own group
    for name in names:
        if (entry := given.get(name, {})) is None:
            continue
        choice = entry.get(group)
        usual = _usual(name, group) if cohort.sensors is None else None
        if own and not _replaces(choice, own) and (usual is None or _suits(own, usual, group)):
            usual = own
            following[name] = choice
        found[name] = _with_choice(usual, choice, name, group)
        _parsed(found[name], group, f"activities.{name}.{group}")
    if not found:
        raise PdnetError("activities. leaves out every activity of the manifest")
    is_chosen = own and own != read_conf(f"preprocess/{_MANIFEST_PRESET}")
    if is_chosen and not following:
        raise PdnetError(
            f"the run's {group} suits none of {listed(found)}, or each has its own; leave it out, or give it to one "
            f"as +activities.{next(iter(found))}.{group}=NAME"
        )
    if is_chosen and (others := [name for name in found if name not in following and name not in given]):
        log.warning(
            "Warning: the run's %s applies to %s, and not to %s; +activities.%s.%s= changes that",
            *(group, listed(following), listed(others), others[0], group),
        )
    stored = found | following
    config["activities"] = {name: {group: stored[name]} if name in stored else None for name in names}
    return found


def _replaces(choice: Any, own: dict[str, Any]) -> bool:
    """Whether an activity's setting leaves nothing of the run's own group."""
    if not isinstance(choice, Mapping):
        return choice is not None
    return "preset" in choice or "kind" in choice or set(own) <= set(choice)


def _given(values: Any, names: list[str], group: str) -> dict[str, Any]:
    """The user's settings by the activities' own names. None leaves an activity out."""
    example = f"+activities.{names[0]}.{group}=NAME" if names else "a manifest's column `activity`"
    if not isinstance(values, Mapping):
        raise PdnetError(f"activities is set for each activity, as in {example}")
    given = {activity_name(str(key)): entry for key, entry in values.items()}
    for name, entry in given.items():
        if name not in names:
            raise PdnetError(f"activities.{name}: the manifest has no such activity; it has {listed(names, 25)}")
        if entry is not None and not (isinstance(entry, Mapping) and set(entry) <= {group}):
            raise PdnetError(f"activities.{name} takes only {group} with this model, as in {example}")
    return given


def _usual(activity: str, group: str) -> dict[str, Any] | None:
    if (preset := _PRESETS[group].get(activity)) is None:
        return None
    return read_conf(f"{group}/{preset}") | _IN_2D


def _parsed(values: Any, group: str, where: str) -> Any:
    try:
        return pydantic.TypeAdapter(_GROUPS[group]).validate_python(values)
    except pydantic.ValidationError as error:
        raise PdnetError(in_words(error, where)) from None


def _suits(own: dict[str, Any], usual: dict[str, Any], group: str) -> bool:
    """Whether the run's own group can take the place of an activity's usual one: a hand's for a hand, and so on."""
    ours, theirs = (_parsed(values, group, group) for values in (own, usual))
    return reads_hands(ours) == reads_hands(theirs) and (usual.get("passes") or not own.get("passes"))


def _with_choice(usual: dict[str, Any] | None, choice: Any, activity: str, group: str) -> dict[str, Any]:
    """`choice` is the name of a preset, or changes to the `usual` settings, or to those of the `preset` among them."""
    changes = dict(choice) if isinstance(choice, Mapping) else {"preset": choice}
    presets = sorted(file.stem for file in (CONF / group).glob("*.yaml"))
    if (preset := changes.pop("preset", None) or changes.get("kind")) is not None:
        if preset not in presets:
            raise PdnetError(f"activities.{activity}.{group}={preset} is not one of {listed(presets, 20)}")
        usual = read_conf(f"{group}/{preset}")
    if usual is None:
        raise PdnetError(
            f"pdnet has no usual {group} for {activity}; choose them with +activities.{activity}.{group}=NAME, "
            f"leave it out with +activities.{activity}=null, or train a network"
        )
    return usual | changes
