"""Fire sales among real banks: `fire_sale`, `reverse_stress` and `rescue`."""
