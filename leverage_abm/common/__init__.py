"""What every part needs: errors, wording, parameters, equations, saving, reports and the look."""
