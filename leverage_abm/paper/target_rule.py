"""Figure 1: the rule for target leverage."""

import numpy as np
import pandas as pd

from leverage_abm.common.equations import riskiness_chebyshev, riskiness_gaussian, target_leverage
from leverage_abm.common.style import new_figure
from leverage_abm.paper.claims import Claim, Exhibit, check, near
from leverage_abm.paper.lab import Lab


def figure_1(lab: Lab) -> Exhibit:
    risks = np.linspace(0, 2, 201).tolist()
    kinds = {-0.5: "pro-cyclical", 0.0: "constant", 0.5: "counter-cyclical"}
    curves = {b: [target_leverage(1.0, risk, 0.1, b) for risk in risks] for b in kinds}
    figure = new_figure(8, 5)
    axes = figure.subplots()
    for b, kind in kinds.items():
        axes.plot(risks, curves[b], linewidth=2, label=f"b = {b:g}, {kind}")
    axes.set(xlabel="perceived risk σ²", ylabel="target leverage", ylim=(0, None))
    axes.legend()

    slopes = {b: np.diff(curve) / np.diff(risks) for b, curve in curves.items()}
    shape = Claim(
        "target-shape",
        "Target leverage falls with risk for b < 0, is flat for b = 0, and rises for b > 0.",
        [
            check("highest slope at b = −0.5", slopes[-0.5].max(), below=0),
            check("steepest slope at b = 0", np.abs(slopes[0.0]).max(), below=1e-12),
            check("lowest slope at b = 0.5", slopes[0.5].min(), above=0),
        ],
    )
    value_at_risk = Claim(
        "riskiness-from-var",
        "A 99% VaR gives α ≈ 0.42 for Gaussian returns, and 0.14 (later 0.17) by Chebyshev.",
        [
            near("Gaussian α, against 0.42", riskiness_gaussian(0.99), 0.42),
            near("Chebyshev α, against 0.14", riskiness_chebyshev(0.99), 0.14),
            near("Chebyshev α, against 0.17", riskiness_chebyshev(0.99), 0.17),
        ],
    )
    data = pd.DataFrame({"risk": risks, **{f"target_at_b_{b:g}": curves[b] for b in kinds}})
    return Exhibit(
        "Target leverage against risk", "α = 1 and σ₀ = 0.1.", figure, data, [shape, value_at_risk]
    )
