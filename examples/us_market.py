"""Fits three models to the US stock market, and writes what it finds as a page of the manual.

pip install ".[market]"
python examples/us_market.py docs/us-market.md
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from arch.data import frenchdata

from leverage_abm import calibrate
from leverage_abm.common.display import paragraph
from leverage_abm.common.style import render
from leverage_abm.models.parameters.declaration import FIT_BOUNDS

MARK = "<!-- Written by examples/us_market.py. Edits here are lost. -->"
OTHER_SEEDS = (1, 2, 3, 4)
NO_BANK = {"initial_equity": 1e-9}
NOISE = {name: ends for name, ends in FIT_BOUNDS["basel"].items() if "risk" not in name}
CASES = {
    "Basel map": ("basel", None, {}),
    "Basel map, no bank": ("basel", NOISE, NO_BANK),
    "agent model": ("agents", None, {}),
}


def market_prices():
    """The value of a dollar in the whole US market, with dividends, at each month's end."""
    table = frenchdata.load()
    # Some releases of arch hold July 1926 as the 192,607th nanosecond.
    months = pd.date_range("1926-07-31", periods=len(table), freq="ME")
    growth = 1 + (table["Mkt-RF"] + table["RF"]).to_numpy() / 100
    return pd.Series(np.cumprod(growth), months, name="US market")


def fit_all(prices, **settings):
    """For each model: the fits to the whole and to the earlier half, and its test on the later."""
    earlier, later = prices.iloc[: len(prices) // 2 + 1], prices.iloc[len(prices) // 2 :]
    fits = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*cannot make data like these")
        for name, (model, bounds, fixed) in CASES.items():
            whole, first = (
                calibrate(model, p, bounds, **fixed, **settings) for p in (prices, earlier)
            )
            check = calibrate(model, later, {}, **first.parameters, **settings)
            fits[name] = {"whole": whole, "earlier": first, "later": check}
    return fits


def other_seeds(prices, **settings):
    """The simulations' own noise can decide a verdict near the line, and lead a search astray."""
    sentences = [f"We fitted the whole period again with {len(OTHER_SEEDS)} other seeds."]
    for name in ("Basel map", "agent model"):
        fits = [calibrate(CASES[name][0], prices, seed=seed, **settings) for seed in OTHER_SEEDS]
        p_values = ", ".join(f"{fit.p_value:.2g}" for fit in fits)
        distances = ", ".join(f"{fit.distance:.0f}" for fit in fits)
        sentences.append(f"The {name} has a p of {p_values}, and a distance of {distances}.")
    return " ".join([*sentences, "A p below 0.05 rejects."])


def table(rows):
    lines = [["", *rows.columns], ["---"] * (1 + rows.shape[1]), *rows.reset_index().to_numpy()]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def missed(fit):
    return ", ".join(f"`{name}`" for name in fit.statistics.query("~inside").index) or "none"


def verdict(fit):
    if np.isinf(fit.distance):
        return "**rejected** (most runs fail)"
    word = "not rejected" if fit.fits else "**rejected**"
    return f"{word} (p = {fit.p_value:.2g}, distance {fit.distance:.0f})"


def in_range(row):
    text = f"{row.model:.3g} ({row.low:.3g} to {row.high:.3g})"
    return text if row.inside else f"**{text}**"


def headline(fits):
    """What the verdicts come to, whichever way they fall."""
    whole, later = (
        [name for name, one in fits.items() if one[part].fits] for part in ("whole", "later")
    )
    bank, bare = (fits[name]["whole"] for name in list(CASES)[:2])
    if bank.fits == bare.fits:
        adds = "The test gives the same verdict with and without the bank, so it does not show "
        adds += "that the bank is needed."
    else:
        adds = f"Only the map {'with' if bank.fits else 'without'} the bank passes the test."
    passing = f"The test rejects all but {' and '.join(whole)}." if whole else ""
    lasting = f"Fitted to the earlier half, only {' and '.join(later)} passed on the later."
    return (
        f"{passing or 'The test rejects all three models.'} "
        f"{lasting if later else 'Fitted to the earlier half, each fails on the later.'} "
        f"With the bank the data lie at a distance of {bank.distance:.0f} from the Basel map, and "
        f"without it at {bare.distance:.0f}. {adds}"
    )


def page(prices, fits, doubt, picture):
    whole = {name: one["whole"] for name, one in fits.items()}
    parts = {"whole": "whole period", "earlier": "earlier half", "later": "later half, unseen"}
    verdicts = pd.DataFrame(fits).T.map(verdict).rename(columns=parts)
    misses = pd.DataFrame(fits).T.map(missed).rename(columns=parts)
    statistics = pd.DataFrame(
        {n: fit.statistics.apply(in_range, axis=1) for n, fit in whole.items()}
    )
    fit = whole["Basel map"]
    statistics.insert(0, "data", fit.statistics["data"].map("{:.3g}".format))
    estimates = fit.estimates[["estimate", "low", "high"]].map("{:.3g}".format)
    estimates["pinned down"] = fit.estimates["pinned"].map({True: "yes", False: "no"})
    failed = ", ".join(f"{one.failed / one.simulations:.1%} ({n})" for n, one in whole.items())
    return f"""{MARK}
# The models and the US stock market

{paragraph(headline(fits))}

The data are the market's {len(prices):,} month-end values from {prices.index[0]:%B %Y} to \
{prices.index[-1]:%B %Y}, with dividends.
They come from Kenneth R. French's data library, by way of the `arch` package. One step is a month.
[Calibration](calibration.md) explains the method and each statistic. To write this page again, in
a few minutes:

```sh
pip install ".[market]"
python examples/us_market.py docs/us-market.md
```

## Verdicts

Each model has its usual free parameters. With no bank, the bank's equity is a billionth, and only
the trader's three parameters are free. The last column tests the earlier half's estimates on the
later half, with nothing free. A smaller distance is a closer fit.

{table(verdicts)}

{paragraph(doubt)}

These statistics lie outside the range of 90% of the model's runs. One in ten would by chance.

{table(misses)}

## The whole period

Each cell has the model's median and its 90% range. Bold marks a miss. A wide range is easy to hit,
so a model that is not rejected may still say little.

{table(statistics)}

Simulations that failed during the search: {failed}.

## The Basel map's fit

{table(estimates)}

{paragraph(" ".join(fit.notes))}

![The data beside the fitted Basel map]({picture})
"""


def main(path, **settings):
    if path.exists() and not path.read_text(encoding="utf-8").startswith(MARK):
        sys.exit(f"{path} exists, and this script did not write it. Choose another name.")
    prices = market_prices()
    fits, picture = fit_all(prices, **settings), Path("images", f"{path.stem}.png")
    (path.parent / "images").mkdir(parents=True, exist_ok=True)
    (path.parent / picture).write_bytes(render(fits["Basel map"]["whole"].plot(), "png", 70))
    doubt = other_seeds(prices, **settings)
    path.write_text(page(prices, fits, doubt, picture.as_posix()), encoding="utf-8")
    print(paragraph(headline(fits)))


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "results/us-market.md"))
