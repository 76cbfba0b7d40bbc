"""What `pdnet COMMAND --help` adds to Hydra's list of settings, which drops their comments."""

import re

from pdnet.io.code import CONF

_COMMENTED = re.compile(r"( *)(\w+):(?:[^#]* # (.+))?")


def meanings(command: str) -> str:
    own = (CONF / f"{command}.yaml").read_text(encoding="utf-8")
    shared = [name for name in re.findall(r"(?m)^  - (\w+)$", own) if name not in ("command", "_self_")]
    lines = []
    for text in (own, *((CONF / f"{name}.yaml").read_text(encoding="utf-8") for name in shared)):
        parents, above = list[str](), list[str]()
        for line in text.splitlines():
            if found := _COMMENTED.match(line):
                parents[len(found[1]) // 2 :] = [found[2]]
                if (comment := found[3] or " ".join(above)) and parents[0] not in ("defaults", "hydra"):
                    lines.append(f"  {'.'.join(parents):<20} {comment}")
            above = [*above, line.strip("# ")] if line.lstrip().startswith("#") else []
    return "\n".join(["What they mean (??? must be given):", *lines, "", f"The files in {CONF} explain the rest."])
