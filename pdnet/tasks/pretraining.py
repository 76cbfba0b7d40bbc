"""Pretraining: a task without labels, whose outputs are an encoder's features."""

from typing import ClassVar

from pdnet.tasks.regression import Regression


class Pretraining(Regression):
    """Like a regression's, its outputs are plain numbers. Nothing decodes or scores them."""

    name: ClassVar[str] = "pretraining"
    output_names: ClassVar[tuple[str, str]] = ("embedding", "member_embeddings")

    def describe(self) -> str:
        return "It gives features, and predicts nothing"
