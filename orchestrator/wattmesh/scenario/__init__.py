"""Scenarios: a community's homes, prices and forecasts, read from files or generated."""

from wattmesh.scenario.load import load_scenario
from wattmesh.scenario.model import MarketDay, ScenarioData
from wattmesh.scenario.synthetic import generate
from wattmesh.scenario.write import write_scenario

__all__ = ["MarketDay", "ScenarioData", "generate", "load_scenario", "write_scenario"]
