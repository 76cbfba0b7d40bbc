"""A recording's number, inside a raw graph."""

from pdnet.inference.raw.answers import RawPlan, raw_plan
from pdnet.inference.raw.pairs import examples_for
from pdnet.tasks.values.method import ValuesMethod


@raw_plan.register
def _plan(method: ValuesMethod) -> RawPlan:
    return RawPlan(
        *examples_for(method),
        pool=lambda outputs: {"prediction": (outputs[1].mean(), ())},
        expected=lambda row: {"prediction": row["prediction"]},
    )
