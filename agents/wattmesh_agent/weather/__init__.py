"""Forecasts of sun and temperature: from Open-Meteo, a file or MQTT."""
