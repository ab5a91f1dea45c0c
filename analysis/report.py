"""Write what `run` leaves beside the store."""

from pathlib import Path

import pandas as pd

from ..common.files import write_file
from .results import load_results, to_csv


def write_report(folder: Path) -> pd.DataFrame:
    frame = load_results(folder)
    write_file(folder / "results.csv", to_csv(frame))
    return frame
