"""Run a raw export with onnxruntime and numpy alone: python raw_onnx.py raw.onnx recording.npz

The recording holds `keypoints` [frame, joint, axis], `confidence` [frame, joint], `joints` and `fps`,
as `pdnet convert` writes them.
"""

import json
import sys

import numpy as np
import onnxruntime

session = onnxruntime.InferenceSession(sys.argv[1], providers=["CPUExecutionProvider"])
about = {key: json.loads(value) for key, value in session.get_modelmeta().custom_metadata_map.items()}
recording = dict(np.load(sys.argv[2]))
keypoints, confidence, joints = recording["keypoints"], recording["confidence"], list(recording["joints"])


def track(joint):
    """A joint's positions and confidences: its own, or a midpoint's."""
    if joint in joints:
        return keypoints[:, joints.index(joint)], confidence[:, joints.index(joint)]
    if joint in about["midpoints"]:
        (a, sure_a), (b, sure_b) = map(track, about["midpoints"][joint])
        return (a + b) / 2, np.minimum(sure_a, sure_b)
    sys.exit(f"the recording has no {joint}; the model needs {', '.join(about['layout'])}")


points, scores = zip(*map(track, about["layout"]), strict=True)
inputs = {
    "keypoints": np.stack(points, axis=1).astype(np.float32),
    "confidence": np.stack(scores, axis=1).astype(np.float32),
    "fps": np.array(recording["fps"], np.float64),
}
names = [output.name for output in session.get_outputs()]
answer = {name: value.tolist() for name, value in zip(names, session.run(None, inputs), strict=True)}
if status := answer.pop("status"):
    sys.exit(f"no answer: {about['statuses'][status]}")
print(json.dumps({"classes": about["classes"]} | answer))
