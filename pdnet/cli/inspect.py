"""pdnet inspect"""

from typing import Any

from pdnet.errors import listed
from pdnet.report.canvas import SIMULATED
from pdnet.workflows.inspect import inspect_data


def run(config: dict[str, Any]) -> None:
    inspection = inspect_data(config)
    samples = inspection.samples
    people, actions = samples.table["subject"].unique(), samples.notes["action"]
    caution = f" {SIMULATED}." if samples.cohort.simulated else ""
    print(f"{len(samples.table)} recordings of {len(people)} people: {listed(people)}.{caution}")
    print(f"Skipped: {(actions == 'skipped').sum()}. Repaired: {(actions == 'repaired').sum()}.")
    for name, table in inspection.tables.items():
        if name != "People":
            print(f"\n{name}\n{table.to_string(index=False)}")
    print("", *(f"Warning: {warning}" for warning in inspection.warnings), sep="\n")
    print(f"Page: {config['output']}")
