"""The public predictor, which also explains. It imports torch only once it must."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdnet.devices import using
from pdnet.errors import require_full
from pdnet.inference import predictor
from pdnet.settings import parse
from pdnet.skeleton import PoseSequence

if TYPE_CHECKING:
    from pdnet.report.recording import Heatmap


class Predictor(predictor.Predictor):
    """What `pdnet.load_model` returns."""

    def explain(
        self,
        source: PoseSequence | Path | str,
        *,
        layout: str | Sequence[str] | None = None,
        fps: float | None = None,
        person: int | None = None,
        **settings: Any,
    ) -> "Heatmap":
        """Explain one sequence or file. `settings` are those of `predict`, or of the `explain` group."""
        require_full("a heatmap")
        from pdnet.explain.options import Explain
        from pdnet.workflows.explain import explain_recording

        more = {key: settings.pop(key, None) for key in ("true_fps", "units", "channels", "size_px", "clip", "joints")}
        cohort = self._cohort(source, "explain", layout=layout, fps=fps, person=person, **more)
        with using(self.device):
            return explain_recording(self, cohort, parse(Explain, settings, "explain"))


def load_model(path: Path | str, *, device: str = "auto") -> Predictor:
    """A run, a model directory, an .onnx export, or the name of a model that comes with pdnet.

    device: `cpu`, `cuda`, `cuda:N` or `mps`. `auto` is a CUDA GPU if there is one.
    """
    loaded = predictor.load_model(path, device)
    return Predictor(loaded.model, loaded.run, loaded.device)
