"""Write the table of findings in policies.md.  python docs/write_findings.py FOLDER

The folder is that of `leverage-abm reproduce`.
"""

import re
import sys
from pathlib import Path

import pandas as pd

PAGE = Path(__file__).with_name("policies.md")
DEPTHS = {"better": ", shallower", "worse": ", deeper"}


def change_in_words(ratio):
    if ratio < 0.01:
        return "over 99% fewer"
    if ratio > 2:
        return f"{ratio:.0f} times as many"
    return f"{abs(ratio - 1):.0%} {'fewer' if ratio < 1 else 'more'}"


def cell(rows, top):
    """From a policy's rows in one model. `top` is the usual leverage there."""
    rate, depth = rows.loc["crash_rate"], rows.loc["crash_depth"]
    if rate["verdict"].startswith("not comparable"):
        return "does not apply" if "no parameter" in rate["verdict"] else "not comparable"
    if not rate["robust"]:
        words = "?"
    elif rate["verdict"] in DEPTHS:
        words = change_in_words(rate["mean"] / (rate["mean"] - rate["difference"]))
    else:
        words = "as many"
    if depth["robust"]:
        words += DEPTHS.get(depth["verdict"], "")
    return words + (f" (at {rate['level']:.2g})" if rate["level"] < top else "")


def table_of(folder):
    rows = pd.concat(pd.read_csv(folder / f"figure-{number}.csv") for number in (15, 16))
    tops = rows[rows["policy"] == "none"].groupby("model", sort=False)["level"].max()
    rows, models = rows[rows["policy"] != "none"].set_index("measure"), tops.index
    lines = [["policy", *(f"`{model}`" for model in models)], ["---"] * (1 + len(models))]
    for policy, own in rows.groupby("policy", sort=False):
        name = policy if " " in policy else f"`{policy}`"
        lines.append([name, *(cell(own[own["model"] == model], tops[model]) for model in models)])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


if __name__ == "__main__":
    table, text = table_of(Path(sys.argv[1])), PAGE.read_text(encoding="utf-8")
    PAGE.write_text(re.sub(r"\| policy \| `.*\n(\|.*\n)*", table, text), encoding="utf-8")
