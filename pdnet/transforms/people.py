"""List the people in a file, and choose the one that is read."""

from collections.abc import Sequence
from itertools import count, pairwise

import numpy as np

from pdnet.errors import PdnetError, listed
from pdnet.io.cells import is_number
from pdnet.io.detections import Detections
from pdnet.transforms.tracking import Scene, extent, follow_hands, link_people, prominence, usual_side

CHOICE_NOTES = ("followed person ", "person ")  # how the notes start that say who was read, and who was not
_LEAST_SHARE = 0.1  # of the longest stay's frames; a briefer one is not listed as a person
_LEAST_SHARE_APART = 0.9  # of one person's rows, that lie in frames of their own


def people_in(found: Detections) -> list[np.ndarray]:
    """The rows of each person in resolved detections, the likely subject first."""
    scene = _scene(found)
    tracks, people = _follow(found, scene)
    return [scene.rows_of([tracks[index] for index in person]) for person in people]


def _scene(found: Detections) -> Scene:
    times = found.frame / (found.fps or 1) if found.times_s is None else found.times_s[found.frame]
    return Scene(found.values[..., :-1], times, found.joints or ())


def _name(found: Detections, row: int) -> str:
    """What the file calls this person, unless that is a tracker's number, which changes whenever it loses them."""
    name = "" if found.identity is None else str(found.identity[row])
    return "" if all(map(is_number, name.split())) else name


def _groups(found: Detections, scene: Scene) -> list[list[np.ndarray]]:
    """The rows of each person's tracks."""
    identity = np.zeros(len(found.frame)) if found.identity is None else found.identity
    given = [np.flatnonzero(identity == name) for name in dict.fromkeys(identity)]
    given = [rows[np.argsort(found.frame[rows], kind="stable")] for rows in given]
    named, numbered = ([rows for rows in given if bool(_name(found, rows[0])) == kind] for kind in (True, False))
    if found.handedness is not None:
        owners = named + ([np.concatenate(numbered)] if numbered else [])
        return [hand for rows in owners for hand in follow_hands(scene, rows, found.handedness)]
    if found.identity is None or len(set(zip(identity, found.frame, strict=True))) < len(found.frame):
        return scene.join_linked(link_people(scene.points, scene.times_s))
    groups = [[rows] for rows in named] + [[numbered[i] for i in person] for person in sorted(scene.join(numbered))]
    return [[piece for rows in group for piece in _cut_at_changes(scene, rows)] for group in groups]


def _cut_at_changes(scene: Scene, track: np.ndarray) -> list[np.ndarray]:
    """A tracker can give a lost person's id to a stranger."""
    stays = scene.stays(track)
    starts = np.cumsum(list(map(len, stays)))
    return np.split(track, [start for start, pair in zip(starts, pairwise(stays), strict=False) if scene.differ(*pair)])


def _follow(found: Detections, scene: Scene) -> tuple[list[np.ndarray], list[list[int]]]:
    """The rows of each track, and each person's tracks. The tracks are in the order of their people."""
    groups = _groups(found, scene)
    longest = max(sum(map(len, group)) for group in groups)
    groups = [group for group in groups if sum(map(len, group)) >= _LEAST_SHARE * longest]
    groups.sort(key=lambda group: -prominence(scene.points[np.concatenate(group)]))
    numbers = count()
    return [rows for group in groups for rows in group], [[next(numbers) for _ in group] for group in groups]


def choose(found: Detections, person: int | Sequence[int] | None) -> tuple[np.ndarray, list[str]]:
    """The rows of a person, or of a list of tracks taken as one person, and notes on the choice."""
    scene = _scene(found)
    is_unlabelled = found.identity is None and found.handedness is None and not found.may_switch
    if alone := is_unlabelled and len(set(found.frame)) == len(found.frame):
        if found.exact and person in (None, 1):
            return np.arange(len(found.frame)), []
        tracks = scene.stays(np.argsort(found.frame))
        people = [list(range(len(tracks)))]
    else:
        tracks, people = _follow(found, scene)

    def rows_of(group: Sequence[int]) -> np.ndarray:
        return tracks[group[0]] if len(group) == 1 else scene.rows_of([tracks[index] for index in group])

    def describe(number: int, group: Sequence[int]) -> str:
        rows = rows_of(group)
        points = scene.points[rows]
        start, end = (np.nanmedian(points[index, :, 0]) for index in (0, -1))
        frames = f"frames {found.frame[rows[0]]} to {found.frame[rows[-1]]}"
        if found.handedness is not None and (side := usual_side(found.handedness[rows]))[0]:
            frames = f"labelled {side[0].title()} in {side[1]:.0%} of {frames}"
        if name := _name(found, rows[0]):
            frames = f"{name}, {frames}"
        return f"{number} ({frames}, x from {start:.4g} to {end:.4g}, size {np.median(extent(points)):.4g})"

    def describe_tracks(group: Sequence[int]) -> str:
        return listed((describe(index + 1, [index]) for index in group), 20)

    if isinstance(person, Sequence):
        group = [number - 1 for number in dict.fromkeys(person)]
        if not group or not set(group) <= set(range(len(tracks))):
            raise PdnetError(f"person={list(person)} must list tracks among {describe_tracks(range(len(tracks)))}")
        rows = rows_of(group)
        if len(rows) < _LEAST_SHARE_APART * sum(len(tracks[index]) for index in group):
            raise PdnetError(f"the tracks {describe_tracks(group)} are seen at once, and so are not one person")
        return rows, [f"followed track {describe_tracks(group)}, as person= lists"]

    chosen = person or 1
    numbers = range(1, len(people) + 1)
    if chosen not in numbers:
        raise PdnetError(f"there is no person={chosen}; it shows person {listed(map(describe, numbers, people))}")
    group = people[chosen - 1]
    others = {number: people[number - 1] for number in numbers if number != chosen}
    rows = rows_of(group)
    notes = []
    if others:
        rest = listed(map(describe, others, others.values()))
        notes.append(f"followed person {describe(chosen, group)}; person=N chooses another: {rest}")
    elif dropped := len(found.frame) - len(rows):
        notes.append(f"followed person {describe(chosen, group)}, and left out {dropped} stray detections")
    differ = any(scene.differ(tracks[first], tracks[second]) for first, second in pairwise(group))
    if differ or (len(group) > 1 and not alone):
        notes.append(
            f"joined the tracks {describe_tracks(group)} as one person, who was lost or out of the picture between "
            f"them{', although they differ in size or build' * differ}; "
            f"a list such as person=[{group[0] + 1}] follows only the tracks in it"
        )
    for number, other in others.items():
        is_named = _name(found, rows[0]) or _name(found, tracks[other[0]][0])
        if not is_named and not np.isin(found.frame[rows_of(other)], found.frame[rows]).any():
            how = "size, build or place" if found.handedness is None else "side or place"
            notes.append(
                f"person {number} is never seen beside person {chosen}, but differs in {how}; "
                f"if they are one, person=[{','.join(str(index + 1) for index in group + other)}] joins their tracks"
            )
            break
    return rows, notes
