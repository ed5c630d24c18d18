"""A model in Mesa's own SolaraViz.  solara run examples/mesa_page.py

Add ?basel, or another model's name, to the address to see that model.
"""

import solara
from mesa.visualization import Slider, SolaraViz, make_plot_component

from leverage_abm.dashboard.privacy import keep_to_this_machine
from leverage_abm.registry import MODELS

keep_to_this_machine()

PLOTS = [make_plot_component("price"), make_plot_component("leverage")]
SETTINGS = {"seed": 1, "riskiness": Slider("Riskiness", 0.1, 0.01, 0.3, 0.01)}


@solara.component
def Page():
    model_class = MODELS.get(solara.use_router().search, MODELS["agents"])
    model = solara.use_memo(lambda: model_class(seed=1, riskiness=0.1), [])
    SolaraViz(model, components=PLOTS, model_params=SETTINGS, name=f"The {model.name} model")
