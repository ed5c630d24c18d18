"""What the paper describes: the agent models and the maps, with their parameters and measures."""
