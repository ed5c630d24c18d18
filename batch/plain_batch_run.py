"""Does a bolder bank make a larger cycle?  python batch/plain_batch_run.py"""

import mesa
import pandas as pd

from leverage_abm import LeverageCycleModel


def study(seeds=40, steps=1500):
    values = {"riskiness": [0.05, 0.1, 0.2], "seed": range(seeds)}
    values |= {"steps": steps, "record_every": 0}  # only the last row, which has the summary
    rows = mesa.batch_run(LeverageCycleModel, values, number_processes=2, max_steps=steps)
    runs = pd.DataFrame(rows).eval("failed = outcome != 'completed' or ran_away")
    return runs.groupby("riskiness")[["cv", "mean_leverage", "failed"]].mean()


if __name__ == "__main__":  # batch_run's workers import this file again
    print(study())
