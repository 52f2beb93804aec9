import threading
import time

from wattmesh_agent.weather.config import WeatherConfig
from wattmesh_agent.weather.feed import Weather


def weather_in(folder, **keys):
    return Weather(WeatherConfig(**keys), folder, folder / "state")


def settle(weather, now):
    """Refresh, and wait for any request that this starts."""
    before = set(threading.enumerate())
    weather.refresh(now)
    deadline = time.monotonic() + 10
    for thread in set(threading.enumerate()) - before:
        while thread.is_alive() or not thread.ident:
            assert time.monotonic() < deadline
            time.sleep(0.001)
    return weather
