"""The models are ordinary Mesa models.  python batch/plain_batch_run.py"""

import inspect

import mesa
import pandas as pd

from leverage_abm import LeverageCycleModel


def study(seeds=range(3), steps=1000):
    parameters = {"riskiness": [0.05, 0.1, 0.2]}
    options = {"max_steps": steps, "data_collection_period": 1, "number_processes": 2}
    if "rng" in inspect.signature(mesa.batch_run).parameters:
        options["rng"] = list(seeds)  # Mesa 3.5 would overwrite a seed among the parameters
    else:
        parameters["seed"] = list(seeds)
    return pd.DataFrame(mesa.batch_run(LeverageCycleModel, parameters, **options))


if __name__ == "__main__":  # batch_run's workers import this file again
    runs = study().groupby(["riskiness", "seed"])
    cv = runs["price"].std() / runs["price"].mean()
    # A run that failed ends before max_steps.
    print(pd.DataFrame({"last_step": runs["Step"].max(), "cv": cv}))
