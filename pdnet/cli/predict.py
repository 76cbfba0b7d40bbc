"""pdnet predict"""

from typing import Any

from pdnet.doubts import DOUBTS
from pdnet.workflows.predict import predict


def run(config: dict[str, Any]) -> None:
    table = predict(config).table
    blank = int(table["prediction"].isna().sum())
    doubted = int((table[DOUBTS] != "").sum()) - blank
    rest = f", {doubted} in doubt" * bool(doubted) + f", and {blank} row(s) left blank" * bool(blank)
    print(f"{len(table) - blank} prediction(s){rest}: {config['output']}")
