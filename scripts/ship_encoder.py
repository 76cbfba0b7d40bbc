"""Copy a pretraining run's encoder into the package as body_encoder: python -m scripts.ship_encoder RUN"""

import shutil
import sys
from dataclasses import replace
from pathlib import Path

from pdnet.commands.config import compose
from pdnet.io.model_folder import CARD, SHIPPED
from pdnet.models.base import Model
from pdnet.models.encoder_model import EncoderModel
from pdnet.report.pretraining import encoder_card, encoder_facts

NAME = "body_encoder"
_UNMEASURED = "These weights have not been measured yet. `make results PARTS=few_labels` does that."


def ship(run: Path) -> None:
    model = Model.load(run)
    if not model.cohort.simulated:
        sys.exit(f"error: weights trained on {model.cohort.name} may not be shipped")
    shutil.rmtree(SHIPPED / NAME, ignore_errors=True)
    # Every model that starts from it would keep the digests of its thousands of simulated recordings.
    replace(model, seen=frozenset()).save(SHIPPED / NAME)
    write_card(_UNMEASURED)


def write_card(evidence: str) -> None:
    model = Model.load(SHIPPED / NAME)
    assert isinstance(model, EncoderModel)
    recipe = compose("pretrain", [f"recipe={NAME}"])
    people = recipe["data"]["people"]
    facts = encoder_facts(model, {"people": people, "recordings": people}, recipe["pretext"])
    facts += [
        "Simulated data is all that it saw, so no real person was among its training people.",
        f"`make models` rebuilds it, with `pdnet pretrain recipe={NAME}`.",
    ]
    (SHIPPED / NAME / CARD).write_text(encoder_card(model, facts, evidence.strip(), NAME))


if __name__ == "__main__":
    ship(Path(sys.argv[1]))
