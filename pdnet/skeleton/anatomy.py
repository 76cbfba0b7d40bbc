"""Joint names, and how the joints hang together whichever of them a layout has."""

import re
import unicodedata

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
