"""A user's own step: any class whose instances take a `PoseSequence` and return one."""

import inspect
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pdnet.errors import PdnetError, listed
from pdnet.registry import TARGET, locate, require_safe_to_call, trust
from pdnet.settings import build
from pdnet.skeleton import PoseSequence
from pdnet.transforms.gaps import hide
from pdnet.transforms.steps import RawStatus, State, Step, in_graph


@dataclass(frozen=True)
class OwnStep(Step):
    """One entry of `preprocess.steps`. Its `spec` holds the `_target_` and the arguments."""

    name: str
    spec: Mapping[str, Any]

    def __str__(self) -> str:
        return f"{self._where} ({self.spec.get(TARGET)})"

    @property
    def _where(self) -> str:
        return f"preprocess.steps.{self.name}"

    def locate(self, *, trusted: bool = False) -> type:
        """Its class. `trusted` says that the user named it, and not a stored file."""
        target = self.spec.get(TARGET)
        found = locate(target, self._where, trusted=trusted)
        if not (isinstance(found, type) and any("__call__" in vars(base) for base in found.__mro__)):
            raise PdnetError(f"{self} must be a class with a method __call__(self, pose)")
        if trusted:
            trust(str(target))
        # A step has no base class to check, so a stored file could name any class of a library that pdnet imports.
        require_safe_to_call({TARGET: target}, self._where, allow_libraries=False)
        return found

    def build(self, *, trusted: bool = False) -> Callable[[PoseSequence], PoseSequence]:
        """Each recording gets an instance of its own, so that nothing of one person can reach another's windows."""
        kind = self.locate(trusted=trusted)
        try:
            return build(self.spec, kind, self._where, trusted=True)
        except PdnetError:
            raise
        except Exception as error:  # a user's code can fail in any way
            raise PdnetError(f"{self} cannot be made: {_described(error, kind)}") from None

    def apply(self, state: State) -> None:
        step = self.build()
        try:
            result = step(state.pose)
        except Exception as error:
            raise PdnetError(f"{self} failed: {_described(error, type(step))}") from None
        self._accept(result, state)

    def probe(self, pose: PoseSequence) -> float:
        """A number that changes with its answer to this made-up pose, or 0 if it refuses the pose."""
        step = self.build()
        try:
            keypoints = step(replace(pose)).keypoints
        except Exception:  # a user's code can fail in any way
            return 0.0
        weights = np.random.default_rng(0).normal(size=keypoints.shape)
        return float(np.nansum(weights * keypoints))

    def add_to_graph(self, state: State) -> None:
        step = self.build()
        try:
            result = step(state.pose)
        except Exception as error:
            raise PdnetError(
                f"raw=true cannot export this model, since {self} has no ONNX form: {_described(error, type(step))}. "
                "Write it with the NumPy functions that the manual lists, or export without raw=true."
            ) from None
        self._accept(result, state)

    def _accept(self, result: object, state: State) -> None:
        """Heatmaps name their columns by the model's joints and their rows by the recording's clock, so both stay."""
        given = state.pose
        if not isinstance(result, PoseSequence):
            raise PdnetError(f"{self} must return a PoseSequence, and returned {type(result).__name__}")
        if result.joints != given.joints:
            raise PdnetError(f"{self} must keep the joints and their order, and returned {listed(result.joints)}")
        if result.fps != given.fps:
            raise PdnetError(f"{self} must keep the rate of {given.fps:g} frames a second, and returned {result.fps:g}")
        if in_graph(result.keypoints):  # as a PoseSequence does with arrays
            result = replace(result, keypoints=result.keypoints.astype(float))
            result = hide(result, ~np.isfinite(result.keypoints).all(axis=-1))
        elif result.keypoints.shape != given.keypoints.shape:
            shapes = f"{list(given.keypoints.shape)}, and returned {list(result.keypoints.shape)}"
            raise PdnetError(f"{self} must keep the keypoints' shape of {shapes}; NaN leaves a keypoint out")
        else:  # it may have written into the arrays, which only a new sequence checks
            result = replace(result)
        state.require(result.visible.any(), RawStatus.NOBODY, f"{self} left no keypoint that is not NaN")
        state.pose = result


def _described(error: Exception, kind: type) -> str:
    """The error, with the last line of the step's own file that led to it."""
    text = str(error) if isinstance(error, PdnetError) else f"{type(error).__name__}: {error}"
    file = getattr(inspect.getmodule(kind), "__file__", None)
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    return f"{text} (line {lines[-1]} of {Path(file).name})" if file and lines else text
