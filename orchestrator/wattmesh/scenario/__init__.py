"""Scenarios: a community's homes, prices and forecasts, read from files or generated."""

from wattmesh.scenario.load import load_scenario
from wattmesh.scenario.model import MarketDay, Scenario

__all__ = ["MarketDay", "Scenario", "load_scenario"]
