"""Runs Home Assistant on a config folder, in its own Python, with only the integrations named there.

It stands in for `hass`, which also starts the web pages, discovery on the network and update checks.
"""

import asyncio
import logging
import sys

OUTWARD = (
    "socket.connect",
    "socket.sendto",
    "socket.getaddrinfo",
    "socket.gethostbyname",
    "subprocess.Popen",
)


def watch(event, args):
    """Python itself runs ldconfig and uname, to learn about the machine."""
    if event in OUTWARD and not any(word in str(args[:2]) for word in ("127.0.0.1", "ldconfig", "uname")):
        print("OUTWARD", event, args[:2], file=sys.stderr, flush=True)


async def main(folder):
    from homeassistant import bootstrap, config, config_entries, core, core_config, loader, setup

    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    settings = await config.async_hass_config_yaml(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, settings)
    await bootstrap.async_load_base_functionality(hass)
    await core_config.async_process_ha_core_config(hass, settings["homeassistant"])
    # MQTT needs these only for uploading certificates.
    hass.config.components.update({"http", "file_upload"})
    for domain in settings:
        assert await setup.async_setup_component(hass, domain, settings), domain
    if not hass.config_entries.async_entries("mqtt"):
        flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
        done = await hass.config_entries.flow.async_configure(flow["flow_id"], await login(hass))
        assert done["type"] == "create_entry", done
    await hass.async_run()


async def login(hass):
    from homeassistant.util.json import load_json

    return await hass.async_add_executor_job(load_json, hass.config.path("broker.json"))


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(name)s %(message)s")
    sys.addaudithook(watch)
    asyncio.run(main(sys.argv[1]))
