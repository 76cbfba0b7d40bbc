"""pdnet triangulate"""

from typing import Any

from pdnet.workflows.triangulate import triangulate_files


def run(config: dict[str, Any]) -> None:
    found = triangulate_files(config)
    checks, body = found.by_camera.pivot(index="of", columns="check", values="value"), found.body
    print(checks.rename_axis(index=None, columns=None).round(2).to_string())
    print(f"Followed person {config['person'] or 1} of {found.people}.")
    print(f"Bone lengths vary by a median {found.bone_variation:.1%}.")
    print(f"{config['output']}: {len(body)} frames in {body.units}, {body.missing_share:.1%} missing")
