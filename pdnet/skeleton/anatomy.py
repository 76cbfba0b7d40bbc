"""pdnet's joint names, how the joints are connected, and what other tools and marker sets call them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache

SIDES = ("left", "right")
FINGERS = {
    "thumb": ("cmc", "mcp", "ip", "tip"),
    **dict.fromkeys(("index_finger", "middle_finger", "ring_finger", "pinky"), ("mcp", "pip", "dip", "tip")),
}
HAND = ("wrist", *(f"{finger}_{part}" for finger, parts in FINGERS.items() for part in parts))
KNUCKLES = ("index_finger_mcp", "pinky_mcp")

# Joints that a layout may lack, as the midpoint of two others.
MIDPOINTS = {
    "pelvis": ("left_hip", "right_hip"),
    "neck": ("left_shoulder", "right_shoulder"),
    "spine": ("pelvis", "neck"),
}


def both(*parts: str) -> tuple[str, ...]:
    """The left and the right joint of each part: `both("hip")` gives `("left_hip", "right_hip")`."""
    return tuple(f"{side}_{part}" for part in parts for side in SIDES)


def limb(side: str, *parts: str) -> tuple[str, ...]:
    """The joints of one side: `limb("left", "hip", "knee")` gives `("left_hip", "left_knee")`."""
    return tuple(f"{side}_{part}" for part in parts)


def side_of(joint: str) -> str | None:
    prefix = joint.partition("_")[0]
    return prefix if prefix in SIDES else None


def opposite(joint: str) -> str:
    """The same joint on the other side; a midline joint is its own opposite."""
    side = side_of(joint)
    return joint if side is None else SIDES[1 - SIDES.index(side)] + joint.removeprefix(side)


def _parents() -> dict[str, str]:
    parents = {"spine": "pelvis", "neck": "spine", "upper_neck": "neck", "nose": "upper_neck", "head_top": "nose"}
    hand: dict[str, str] = {}
    for finger, parts in FINGERS.items():
        chain = ["wrist", *(f"{finger}_{part}" for part in parts)]
        hand |= dict(zip(chain[1:], chain, strict=False))
    sided = hand | {
        "knee": "hip",
        "ankle": "knee",
        "heel": "ankle",
        "big_toe": "ankle",
        "small_toe": "big_toe",
        "elbow": "shoulder",
        "wrist": "elbow",
        "eye": "eye_inner",
        "eye_outer": "eye",
        "ear": "eye_outer",
        "hand_tip": "palm",
        **dict.fromkeys(("hand_root", "palm", "thumb", "index", "pinky"), "wrist"),
    }
    for side in SIDES:
        parents |= {f"{side}_{child}": f"{side}_{parent}" for child, parent in sided.items()}
        parents |= {f"{side}_hip": "pelvis", f"{side}_shoulder": "neck"}
        parents |= {f"{side}_eye_inner": "nose", f"{side}_mouth": "nose"}
    return parents | hand


PARENTS = _parents()

_ALIASES = {"mid_hip": "pelvis", "hip": "pelvis", "thorax": "neck", "head": "head_top"}


def is_hand(joints: tuple[str, ...]) -> bool:
    """Whether these are fingers without a body."""
    return any(joint.endswith(HAND[1:]) for joint in joints) and not set(joints) & set(both("shoulder", "hip"))


def canonical_name(name: str) -> str:
    """Spell a joint as pdnet does: `LBigToe` and `left big toe` give `left_big_toe`."""
    words = re.sub(
        r"(?<=[a-z])(?=[A-Z])|(?<=^[LR])(?=[A-Z][a-z])|[\s-]+", "_", unicodedata.normalize("NFKC", name).strip(" .")
    ).lower()
    words = re.sub(r"^l_", "left_", re.sub(r"^r_", "right_", words))
    words = _ALIASES.get(words, words)
    return words if words in PARENTS or words in ("pelvis", "wrist") else name.strip()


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


def normalise_name(name: str) -> str:
    """A name or heading without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def _vocabulary(spellings: Mapping[str, str], own: Sequence[str]) -> dict[str, tuple[str, int]]:
    words = {part: normalise_name(part) for part in own} | dict(spellings)
    for finger, parts in FINGERS.items():
        for number, part in enumerate(parts, 1):
            short = finger.removesuffix("_finger")
            theirs = _MMPOSE_FINGERS.get(finger, normalise_name(finger))
            words[f"{finger}_{part}"] = (
                f"{normalise_name(finger)}{part} {short}{part} {short}finger{part} {theirs}{number}"
            )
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
def parse_joint_name(name: str) -> tuple[str, int] | None:
    """The joint or marker that a name stands for, such as `left_knee` or `left_asis`, and its spelling's rank."""
    name = re.sub(r"(?i)^(.*:|(pose|hand)_?landmarks?\W|pose[\W_])", "", unicodedata.normalize("NFKC", name).strip())
    key = normalise_name(name)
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
    if any(map(parse_joint_name, names)):
        return ""
    prefixes: list[str] = []
    for name in names:
        for word in re.finditer(r"([^\W_]+)[\W_]+", name):
            if word[1].casefold() in _SIDE_WORDS:
                break
            if parse_joint_name(name[word.end() :]):
                prefixes.append(name[: word.end()])
                break
    shortest = min(prefixes, key=len, default="")
    return (
        shortest
        if prefixes.count(shortest) >= _MIN_PREFIXED_NAMES and all(each.startswith(shortest) for each in prefixes)
        else ""
    )


@lru_cache(maxsize=64)
def feet_that_are_toes(names: tuple[str, ...]) -> dict[str, str]:
    """The big toe that each `foot` stands for, in a skeleton that has an `ankle` too and no toes.

    That is so in Azure Kinect and SMPL. Where there is no ankle, as in Mixamo, the foot is the ankle itself.
    """
    prefix = _shared_prefix(names)
    bare = {name: name.removeprefix(prefix) for name in names}
    parts = {found[0] for name in bare.values() if (found := parse_joint_name(name))}
    ankles = {found[0] for name in bare.values() if "ankle" in name.lower() and (found := parse_joint_name(name))}
    toes = {}
    for side in SIDES:
        spellings = {key for word in (side, side[0]) for key in (f"{word}foot", f"foot{word}")}
        feet = [name for name in names if normalise_name(bare[name].rpartition(":")[2]) in spellings]
        if len(feet) == 1 and f"{side}_ankle" in ankles and not parts & set(limb(side, "big_toe", "forefoot_medial")):
            toes[feet[0]] = f"{side}_big_toe"
    return toes


@lru_cache(maxsize=64)
def match_joint_names(names: tuple[str, ...]) -> dict[str, str]:
    """Map each joint or marker to the one of `names` that stands for it. A tie leaves the joint out."""
    ranked: dict[str, list[tuple[int, str]]] = {}
    prefix = _shared_prefix(names)
    for name in names:
        if found := parse_joint_name(name.removeprefix(prefix)):
            ranked.setdefault(found[0], []).append((-1 if name == found[0] else found[1], name))
    for name, toe in feet_that_are_toes(names).items():
        ranked[toe] = [(0, name)]
    best = {ours: sorted(theirs)[:2] for ours, theirs in ranked.items()}
    return {ours: top[0][1] for ours, top in best.items() if len(top) == 1 or top[0][0] < top[1][0]}


def is_lateral(joint: str, names: tuple[str, ...]) -> bool:
    """Whether what `names` call this joint is the outer marker of a pair."""
    found = match_joint_names(names)
    part = joint.partition("_")[2]
    if part not in PAIRED or joint not in found or joint in names or f"{joint}_lateral" in found:
        return False
    return f"{joint}_medial" in found and not re.search("jc|cent", normalise_name(found[joint]))


def standard_joint_names(names: Sequence[str]) -> tuple[str, ...]:
    """pdnet's name for each that is one of its joints: `L.Knee`, `KNEE_LEFT` and `LKNE` give `left_knee`."""
    names = tuple(name.strip() for name in names)
    found = match_joint_names(names)
    keys = {normalise_name(name): name for name in names}
    ours = {theirs: joint for joint, theirs in found.items() if joint in JOINTS and not is_lateral(joint, names)}
    ours = {
        theirs: joint for theirs, joint in ours.items() if parse_joint_name(theirs)
    }  # stored models need a prefix kept
    ours |= feet_that_are_toes(names)
    is_human36m = len(names) == 17 and {"spine", "thorax"} <= set(keys) and not set(both("ankle")) & set(found)
    special = HUMAN36M if is_human36m else _KINECT if "spineshoulder" in keys else {}
    exact = {name: special[key] for key, name in keys.items() if key in special}
    if is_human36m and "nose" in found:
        exact = {name: joint for name, joint in exact.items() if joint != "nose"}
    result = tuple(exact.get(name) or ours.get(name, name) for name in names)
    counts = Counter(result)
    return tuple(new if counts[new] == 1 else old for old, new in zip(names, result, strict=True))
