"""The meter's readings of energy, on which bills and forecasts rest."""
