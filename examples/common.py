"""What the scripts of the papers share: their arguments, their figures, and our numbers beside the paper's."""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import hydrojax as hj

plt.switch_backend("agg")
plt.rcParams |= {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False, "legend.fontsize": 8}


class Study:
    def __init__(self, description):
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("data", type=Path, help="the folder of catchments; docs/validation.md lists its files")
        parser.add_argument("--quick", action="store_true", help="a small run that only shows that the script works")
        parser.add_argument("--out", type=Path, default=Path("figures"), help="the folder for the figures")
        self.arguments = parser.parse_args()
        self.quick, self.folder = self.arguments.quick, self.arguments.data
        warnings.simplefilter("ignore", hj.HydrojaxWarning)

    def size(self, full, quick):
        return quick if self.quick else full

    def read(self, name):
        return hj.read(self.folder / f"{name}.csv")

    def show(self, title, rows, paper=""):
        table = pd.DataFrame.from_dict(rows, orient="index").to_string(float_format="{:.4g}".format, na_rep="")
        print(f"\n{title}\n{table}" + (f"\nThe paper: {paper}" if paper else ""), flush=True)

    def save(self, figure, name):
        self.arguments.out.mkdir(parents=True, exist_ok=True)
        figure.savefig(self.arguments.out / f"{name}.png", dpi=100)
        plt.close(figure)


def panels(rows, columns, **options):
    return plt.subplots(
        rows, columns, figsize=(min(3.4 * columns, 13), 2.7 * rows), layout="constrained", squeeze=False, **options
    )


def dated(precip, step="1D", **series):
    return hj.Catchment(pd.date_range("2001-01-01", periods=len(precip), freq=step), precip, signed_flow=True, **series)
