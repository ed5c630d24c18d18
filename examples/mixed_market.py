"""A market in which some banks are pro-cyclical, and the others counter-cyclical."""

from leverage_abm import simulate


def mixed_market(counter_cyclical, total=4, **keywords):
    # With the floor, this bank's target is 2 in a calm market. Without, it would be 0.
    contrarian = {"cyclicality": 0.5, "risk_floor": 0.01, "riskiness": 20}
    banks = [contrarian] * counter_cyclical + [{}] * (total - counter_cyclical)
    return simulate("agents", banks=banks, on_default="liquidate", **keywords)


if __name__ == "__main__":
    for count in range(5):
        summary = mixed_market(count, seed=1).summary
        print(
            f"{count} of 4 counter-cyclical: {summary['outcome']}, CV {summary['cv']:.2f}, "
            f"mean leverage {summary['mean_leverage']:.1f}, synchrony {summary['synchrony']:.2f}"
        )
