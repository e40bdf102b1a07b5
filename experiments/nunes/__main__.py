"""python -m experiments.nunes TABLE [-o FOLDER]"""

import argparse
import sys
from pathlib import Path

from experiments.nunes.tables import accuracy_table, default_table, price_table
from jaxprice.studies import run_study

CONFIGS = Path(__file__).resolve().parents[2] / "configs" / "nunes"

parser = argparse.ArgumentParser(description="Regenerate a table of Nunes (2009), as Markdown.")
parser.add_argument("table", type=int, choices=range(1, 6))
parser.add_argument("-o", "--output", metavar="FOLDER", help="also keep the study's tables and plots")
arguments = parser.parse_args()

number = arguments.table
study = run_study(
    CONFIGS / f"table_{number}.toml", arguments.output, progress=lambda line: print(line, file=sys.stderr)
)
print(f"## Nunes (2009), Table {number}\n")
print({4: accuracy_table, 5: default_table}.get(number, price_table)(study, number))
