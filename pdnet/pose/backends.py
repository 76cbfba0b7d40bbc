"""The pose estimators. Each imports its library only when it starts."""

import hashlib
import importlib
import io
import logging
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import numpy as np

from pdnet.devices import Device, check_session, device, onnx_device, using
from pdnet.errors import PdnetError, import_extra
from pdnet.io.checkpoints import read_checkpoint
from pdnet.io.files import FileError, cache_folder, file_errors, write_bytes
from pdnet.pose.video import Detect, Estimator
from pdnet.settings import FROM_CONF, Count, Share, defaults_from, settings

log = logging.getLogger(__name__)

_PERSON = 0  # COCO's first class

_MEDIAPIPE_WHEEL = "mediapipe==0.10.21"
# MediaPipe's models come from the last wheel that carried them. They are downloaded once, checked and cached.
# For each bundle: a member's name, its path in the wheel, and the mean and std of its input if it lacks them.
_MEDIAPIPE_BUNDLES: dict[str, dict[str, tuple[str, tuple[float, float] | None]]] = {
    "body": {
        "pose_detector": ("pose_detection/pose_detection", (127.5, 127.5)),
        "pose_landmarks_detector": ("pose_landmark/pose_landmark_full", (0.0, 255.0)),
    },
    "hands": {
        "hand_detector": ("palm_detection/palm_detection_full", None),
        "hand_landmarks_detector": ("hand_landmark/hand_landmark_full", None),
    },
}
_MEDIAPIPE_SHA256 = {
    "pose_detector": "9ba9dd3d42efaaba86b4ff0122b06f29c4122e756b329d89dca1e297fd8f866c",
    "pose_landmarks_detector": "e9a5c5cb17f736fafd4c2ec1da3b3d331d6edbe8a0d32395855aeb2cdfd64b9f",
    "hand_detector": "1b14e9422c6ad006cde6581a46c8b90dd573c07ab7f3934b5589e7cea3f89a54",
    "hand_landmarks_detector": "11c272b891e1a99ab034208e23937a8008388cf11ed2a9d776ed3d01d0ba00e3",
}


def _local_file(path: Path) -> str:
    """Check that the file exists, since these libraries try to download any name that is not a file."""
    if not path.is_file():
        raise FileError(path, "the file does not exist")
    return str(path.absolute())


@contextmanager
def _loading(path: Path | str) -> Iterator[None]:
    try:
        yield
    except PdnetError:
        raise
    except Exception as error:  # each library has its own types for a file that it cannot use
        raise FileError(path, f"the model cannot be loaded ({str(error).strip()[:300]})") from None


@settings
@defaults_from("backend/mediapipe")
class MediaPipe(Estimator):
    """conf/backend/mediapipe.yaml explains each field."""

    target: Literal["body", "hands"] = FROM_CONF
    model: Path | None = FROM_CONF
    max_people: Count = FROM_CONF
    min_confidence: Share = FROM_CONF

    @property
    def layout_name(self) -> str:
        return "mediapipe_pose" if self.target == "body" else "mediapipe_hand"

    @contextmanager
    def start(self) -> Iterator[Detect]:
        library = import_extra("mediapipe", "video")
        vision = library.tasks.vision
        is_body = self.target == "body"
        kind, noun = (vision.PoseLandmarker, "pose") if is_body else (vision.HandLandmarker, "hand")
        options = (vision.PoseLandmarkerOptions if is_body else vision.HandLandmarkerOptions)(
            library.tasks.BaseOptions(model_asset_buffer=model_bundle(self.target, self.model)),
            vision.RunningMode.VIDEO,
            **{f"num_{noun}s": self.max_people, f"min_{noun}_detection_confidence": self.min_confidence},
        )
        with _loading(self.model or "MediaPipe"):
            try:
                landmarker = kind.create_from_options(options)
            except OSError as error:
                raise PdnetError(f"MediaPipe needs the system packages libegl1 and libgles2 ({error})") from None
        last_ms = -1

        def detect(image: np.ndarray, time_s: float) -> list[np.ndarray]:
            nonlocal last_ms
            last_ms = max(last_ms + 1, round(1000 * time_s))
            result = landmarker.detect_for_video(library.Image(library.ImageFormat.SRGB, image), last_ms)
            height, width = image.shape[:2]
            return [
                np.array([(p.x * width, p.y * height, p.visibility if is_body else 1.0) for p in points])
                for points in (result.pose_landmarks if is_body else result.hand_landmarks)
            ]

        with landmarker:
            yield detect


def _bgr(image: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(image[..., ::-1])


def _person_detector(path: Path, where: str) -> Callable[[np.ndarray], np.ndarray]:
    """From an RGB picture to its people's boxes. Left to itself, rtmlib gives the boxes of every class."""
    with _loading(path):
        model = import_extra("rtmlib", "rtmlib").YOLOX(_local_file(path), device=onnx_device(where))
        check_session(model.session, where)
        size = tuple(model.session.get_inputs()[0].shape[2:])
        if all(isinstance(side, int) for side in size):  # an export of any size has names here
            model.model_input_size = size

    def find(image: np.ndarray) -> np.ndarray:
        picture, ratio = model.preprocess(_bgr(image))  # YOLOX is trained on BGR
        found, *rest = model.inference(picture)
        # MMDeploy's exports give finished boxes with their classes apart; YOLOX's own give a score for each class.
        if found.shape[-1] != 5:
            found = found[..., :6]  # the box, the score of any object, and the first class's
        elif rest:
            found = found[:, rest[0][0] == _PERSON]
        return np.array(model.postprocess(found, ratio))

    return find


@settings
@defaults_from("backend/rtmlib")
class TopDown(Estimator):
    """A top-down pose estimator, which handles one person's box at a time.

    Without a `detector`, the box is the whole picture.
    """

    layout: str
    detector: Path | None = FROM_CONF
    min_confidence: Share = FROM_CONF
    device: Device = "cpu"

    @property
    def layout_name(self) -> str:
        return self.layout

    def _detect_with(self, pose: Any, where: str) -> Detect:
        """`pose` takes an RGB picture and boxes, and gives each one's keypoints and scores."""
        finder = None if self.detector is None else _person_detector(self.detector, where)

        def detect(image: np.ndarray, time_s: float) -> list[np.ndarray]:
            boxes = np.array([[0, 0, *image.shape[1::-1]]]) if finder is None else finder(image)
            bodies = [np.column_stack(found) for found in pose(image, boxes)] if len(boxes) else []
            return [body for body in bodies if body[:, 2].mean() >= self.min_confidence]

        return detect


@settings
class RtmLib(TopDown):
    """RTMPose or DWPose as an ONNX file."""

    model: Path

    @contextmanager
    def start(self) -> Iterator[Detect]:
        with _loading(self.model):
            model = import_extra("rtmlib", "rtmlib").RTMPose(_local_file(self.model), device=onnx_device(self.device))
            check_session(model.session, self.device)
            model.model_input_size = tuple(model.session.get_inputs()[0].shape[:1:-1])
        # RTMPose is trained on RGB, and neither rtmlib nor the ONNX file reorders the colours.
        yield self._detect_with(lambda image, boxes: zip(*model(image, boxes), strict=True), self.device)


@settings
class MMPose(TopDown):
    """MMPose runs its config as Python, so `config` is code that you choose to run. The checkpoint is only data."""

    config: Path
    checkpoint: Path

    @contextmanager
    def start(self) -> Iterator[Detect]:
        try:
            apis = importlib.import_module("mmpose.apis")
        except Exception as error:  # its version checks assert, and a part built for another NumPy raises ValueError
            raise PdnetError(
                f"MMPose cannot be imported ({error}). No extra of pdnet's can install it, since its mmcv must be "
                "compiled for your torch: docs/data.md has the steps. backend=rtmlib runs RTMPose without it"
            ) from None
        with _loading(self.config), using(self.device):
            no_download = {"model.backbone.init_cfg": None}
            model = apis.init_model(_local_file(self.config), None, device(), no_download)
        with _loading(self.checkpoint):
            state = read_checkpoint(self.checkpoint)
            model.load_state_dict({k: v for k, v in state.items() if not k.startswith("data_preprocessor.")})

        def pose(image: np.ndarray, boxes: np.ndarray) -> Any:
            picture = _bgr(image)  # MMPose takes BGR, and reorders it as the config says
            people = [result.pred_instances for result in apis.inference_topdown(model, picture, boxes)]
            return [(person.keypoints[0], person.keypoint_scores[0]) for person in people]

        yield self._detect_with(pose, "cpu" if self.device == "cpu" else "auto")  # its onnxruntime may have no GPU


def model_bundle(target: str, given: Path | None) -> bytes:
    """The content of a .task bundle. `given` is such a file or a copy of the wheel; otherwise the cache is used."""
    if given is not None:
        with file_errors(given):
            return _make_bundle(_from_wheel(given), target) if given.suffix == ".whl" else given.read_bytes()
    folder = cache_folder()
    cached = {name: folder / "mediapipe" / f"{name}.tflite" for name in _MEDIAPIPE_SHA256} if folder else {}
    models = {name: path.read_bytes() for name, path in cached.items() if path.is_file()}
    if _failing_checksum(models):
        models = _download_mediapipe_models()
        for name, path in cached.items():
            write_bytes(path, models[name])
    return _make_bundle(models, target)


def _failing_checksum(models: dict[str, bytes]) -> list[str]:
    return [
        name for name, known in _MEDIAPIPE_SHA256.items() if hashlib.sha256(models.get(name, b"")).hexdigest() != known
    ]


def _download_mediapipe_models() -> dict[str, bytes]:
    log.warning(
        "Fetching MediaPipe's models (Apache-2.0) from your package index, once: pip download %s", _MEDIAPIPE_WHEEL
    )
    # One fixed platform, so that every machine gets the same wheel. It is opened, never installed.
    platform = ("--only-binary=:all:", "--platform=manylinux_2_28_x86_64", "--python-version=3.11")
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pip", "download", "--no-deps", *platform, "--dest", folder, _MEDIAPIPE_WHEEL]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            cause = (done.stderr.strip().splitlines() or ["no message"])[-1]
            raise PdnetError(
                f"pip could not fetch {_MEDIAPIPE_WHEEL} ({cause}); give that wheel or a .task file as backend.model="
            )
        return _from_wheel(next(Path(folder).glob("*.whl")))


def _from_wheel(path: Path) -> dict[str, bytes]:
    places = {name: place for bundle in _MEDIAPIPE_BUNDLES.values() for name, (place, _) in bundle.items()}
    try:
        with zipfile.ZipFile(path) as wheel:
            models = {name: wheel.open(f"mediapipe/modules/{at}.tflite").read(2**25) for name, at in places.items()}
    except (zipfile.BadZipFile, KeyError):
        raise FileError(path, f"expected the wheel of {_MEDIAPIPE_WHEEL}") from None
    if wrong := _failing_checksum(models):
        raise FileError(path, f"its {wrong[0]} model does not have the known checksum")
    return models


def _make_bundle(models: dict[str, bytes], target: str) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, (_, scaling) in _MEDIAPIPE_BUNDLES[target].items():
            archive.writestr(f"{name}.tflite", _add_input_scaling(models[name], *scaling) if scaling else models[name])
    return content.getvalue()


def _add_input_scaling(content: bytes, mean: float, std: float) -> bytes:
    """Add the input scaling that the Tasks API reads from a model's metadata."""
    flatbuffers = import_extra("flatbuffers", "video")
    tflite = import_extra("mediapipe.tasks.metadata.schema_py_generated", "video")
    meta = import_extra("mediapipe.tasks.metadata.metadata_schema_py_generated", "video")

    def record(kind: Any, **fields: Any) -> Any:
        made = kind()
        vars(made).update(fields)
        return made

    def serialise(root: Any, identifier: bytes) -> bytearray:
        builder = flatbuffers.Builder()
        builder.Finish(root.Pack(builder), identifier)
        return builder.Output()

    model = tflite.ModelT.InitFromObj(tflite.Model.GetRootAs(content, 0))
    scaling = record(meta.NormalizationOptionsT, mean=[mean], std=[std])
    step = record(meta.ProcessUnitT, optionsType=meta.ProcessUnitOptions.NormalizationOptions, options=scaling)
    graph = record(
        meta.SubGraphMetadataT,
        inputTensorMetadata=[record(meta.TensorMetadataT, name="image", processUnits=[step])],
        outputTensorMetadata=[meta.TensorMetadataT() for _ in model.subgraphs[0].outputs],
    )
    description = serialise(record(meta.ModelMetadataT, subgraphMetadata=[graph]), b"M001")
    model.metadata = [record(tflite.MetadataT, name="TFLITE_METADATA", buffer=len(model.buffers))]
    model.buffers.append(record(tflite.BufferT, data=np.frombuffer(description, np.uint8)))
    return bytes(serialise(model, b"TFL3"))
