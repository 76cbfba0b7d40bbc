"""What other people call the joints, and the markers that stand for them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache

from pdnet.skeleton.anatomy import FINGERS, HAND, PARENTS, SIDES, both

JOINTS = frozenset({*PARENTS, "pelvis", "wrist"})
# Joints that a lab marks on both sides. Beside a medial marker, the one called `knee` is the lateral one.
PAIRED = {"knee": "kjc", "ankle": "ajc", "elbow": "ejc", "wrist": "wjc"}

# Each part's spellings, without case or punctuation. Where a file has several, the first counts.
_SIDED_SPELLINGS = {
    "hip": "hjc hipjc hipcenter hipcentre hip",
    "knee": "kjc kneejc kneecenter kneecentre knee kne",
    "ankle": "ajc anklejc anklecenter anklecentre ankle ank",
    "heel": "heel hee calcaneus calc cal fcc",
    "big_toe": "bigtoe footindex toetip hallux toe toes",
    "small_toe": "smalltoe littletoe",
    "shoulder": "sjc shoulder sho acromion acromium acr sae caj",
    "elbow": "ejc elbow elb",
    "wrist": "wjc wrist wri handwrist",
    "asis": "asis asi ias",
    "psis": "psis psi ips",
    "trochanter": "greatertrochanter trochanter troch troc gtr gtro gt ftc",
    "knee_lateral": "kneelat knelat lknee lkn lfc lfe fle lepi epicondylelat femoralepicondylelat",
    "knee_medial": "kneemed knemed mknee mkne mkn knm mfc mfe fme mepi epicondylemed femoralepicondylemed",
    "ankle_lateral": "anklelat anklat lankle lmal fal mallat malleoluslat",
    "ankle_medial": "anklemed ankmed mankle mank anm mmal mma med tam malmed malleolusmed",
    "elbow_lateral": "elbowlat elblat lelbow hle",
    "elbow_medial": "elbowmed elbmed melbow melb hme",
    "wrist_lateral": "wristlat wra rsp",
    "wrist_medial": "wristmed wrb usp",
    "forefoot_medial": "mt2 fm2 mth2 mt1 fm1 mth1 meta1 1mt toemed",
    "forefoot_lateral": "mt5 fm5 mth5 meta5 5mt toelat",
}
_MIDLINE_SPELLINGS = {
    "pelvis": "pelvis midhip hip hipcenter hipcentre spinebase",
    "spine": "spine spinemid",
    "neck": "neck thorax shouldercenter",
    "head_top": "headtop tophead head",
    "sacrum": "sacrum sacral vsacral sacr",
    "c7": "c7 cv7",
    "clavicle": "clav sjn",
}
_MMPOSE_FINGERS = {"index_finger": "forefinger", "pinky": "pinkyfinger"}
# Human3.6M calls the ankle a foot and the nose a neck. Elsewhere a foot may be the toes.
HUMAN36M = {"root": "pelvis", "neckbase": "nose", "necknose": "nose", "neck": "nose", "thorax": "neck"} | {
    f"{word}foot": f"{side}_ankle" for side in SIDES for word in (side, side[0])
}
_KINECT = {"spineshoulder": "neck", "neck": "upper_neck"} | {
    theirs + side: f"{side}_{ours}" for side in SIDES for theirs, ours in (("hand", "palm"), ("foot", "big_toe"))
}
_SIDE_WORDS = {word: side for side in SIDES for word in (side, side[0], side[0] + "t")}
_MIN_PREFIXED_NAMES = 3


def plain(name: str) -> str:
    """A name or heading without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def _vocabulary(spellings: Mapping[str, str], own: Sequence[str]) -> dict[str, tuple[str, int]]:
    words = {part: plain(part) for part in own} | dict(spellings)
    for finger, parts in FINGERS.items():
        for number, part in enumerate(parts, 1):
            short, theirs = finger.removesuffix("_finger"), _MMPOSE_FINGERS.get(finger, plain(finger))
            words[f"{finger}_{part}"] = f"{plain(finger)}{part} {short}{part} {short}finger{part} {theirs}{number}"
    return {word: (part, text.split().index(word)) for part, text in words.items() for word in text.split()}


_WITH_SIDE = _vocabulary(
    _SIDED_SPELLINGS, [joint.removeprefix("left_") for joint in JOINTS if joint.startswith("left_")]
)
_WITHOUT_SIDE = _vocabulary(_MIDLINE_SPELLINGS, [joint for joint in JOINTS if not joint.startswith(SIDES)])


def _parse_sided_part(word: str) -> tuple[str, int] | None:
    word = re.sub("^(lat|med)(.+)", r"\2\1", word.replace("lateral", "lat").replace("medial", "med"))
    in_hand = _WITH_SIDE.get(word.removeprefix("hand"))
    return _WITH_SIDE.get(word) or (in_hand if in_hand and in_hand[0] in HAND else None)


@lru_cache(maxsize=4096)
def meaning(name: str) -> tuple[str, int] | None:
    """The joint or marker that a name stands for, such as `left_knee` or `left_asis`, and its spelling's rank."""
    name = re.sub(r"(?i)^(.*:|(pose|hand)_?landmarks?\W|pose[\W_])", "", unicodedata.normalize("NFKC", name).strip())
    key = plain(name)
    if found := _WITHOUT_SIDE.get(key) or _WITHOUT_SIDE.get(key.removeprefix("hand")):
        return found
    words = re.split(r"[\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).casefold())
    splits = [(word, "".join(words[:at] + words[at + 1 :])) for at, word in enumerate(words) if word in _SIDE_WORDS]
    if not splits and name not in ("rear", "Rear"):
        splits = [(word, key.removeprefix(word)) for word in (*SIDES, "l", "r") if key.startswith(word)]
        splits += [(word, key.removesuffix(word)) for word in SIDES if key.endswith(word)]
    for word, rest in splits:
        if found := _parse_sided_part(rest):
            return f"{_SIDE_WORDS[word]}_{found[0]}", found[1]
    return None


def _shared_prefix(names: tuple[str, ...]) -> str:
    """The subject prefix, such as `S01_` in `S01_LASI`. It is blank if none is needed, or if there are several."""
    if any(map(meaning, names)):
        return ""
    prefixes: list[str] = []
    for name in names:
        for word in re.finditer(r"([^\W_]+)[\W_]+", name):
            if word[1].casefold() in _SIDE_WORDS:
                break
            if meaning(name[word.end() :]):
                prefixes.append(name[: word.end()])
                break
    shortest = min(prefixes, key=len, default="")
    return (
        shortest
        if prefixes.count(shortest) >= _MIN_PREFIXED_NAMES and all(each.startswith(shortest) for each in prefixes)
        else ""
    )


@lru_cache(maxsize=64)
def match_joint_names(names: tuple[str, ...]) -> dict[str, str]:
    """Map each joint or marker to the one of `names` that stands for it. A tie leaves the joint out."""
    ranked: dict[str, list[tuple[int, str]]] = {}
    prefix = _shared_prefix(names)
    for name in names:
        if found := meaning(name.removeprefix(prefix)):
            ranked.setdefault(found[0], []).append((-1 if name == found[0] else found[1], name))
    best = {ours: sorted(theirs)[:2] for ours, theirs in ranked.items()}
    return {ours: top[0][1] for ours, top in best.items() if len(top) == 1 or top[0][0] < top[1][0]}


def is_lateral(joint: str, names: tuple[str, ...]) -> bool:
    """Whether what `names` call this joint is the outer marker of a pair."""
    found, part = match_joint_names(names), joint.partition("_")[2]
    if part not in PAIRED or joint not in found or joint in names or f"{joint}_lateral" in found:
        return False
    return f"{joint}_medial" in found and not re.search("jc|cent", plain(found[joint]))


def spelled(names: Sequence[str]) -> tuple[str, ...]:
    """pdnet's name for each that is one of its joints: `L.Knee`, `KNEE_LEFT` and `LKNE` give `left_knee`."""
    names = tuple(name.strip() for name in names)
    found, keys = match_joint_names(names), {plain(name): name for name in names}
    ours = {theirs: joint for joint, theirs in found.items() if joint in JOINTS and not is_lateral(joint, names)}
    ours = {theirs: joint for theirs, joint in ours.items() if meaning(theirs)}  # stored models need a prefix kept
    is_human36m = len(names) == 17 and {"spine", "thorax"} <= set(keys) and not set(both("ankle")) & set(found)
    special = HUMAN36M if is_human36m else _KINECT if "spineshoulder" in keys else {}
    exact = {name: special[key] for key, name in keys.items() if key in special}
    if is_human36m and "nose" in found:
        exact = {name: joint for name, joint in exact.items() if joint != "nose"}
    result = tuple(exact.get(name) or ours.get(name, name) for name in names)
    counts = Counter(result)
    return tuple(new if counts[new] == 1 else old for old, new in zip(names, result, strict=True))
