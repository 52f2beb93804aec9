blueprint:
  name: "Wattmesh: send readings"
  description: >-
    Sends the meter's totals to your Wattmesh agent every five minutes, and live readings every minute.
    Leave empty what your home lacks. For a second device of a kind, use this blueprint again with only
    that device's name and entities.
  domain: automation
  homeassistant:
    min_version: 2025.4.0
  input:
    totals:
      name: Totals, for the bill
      input:
        meter_topic:
          name: Topic
          description: "`meter.topic` in home.yaml."
          default: home/meter
          selector: {text: }
        import_energy:
          name: Energy from the grid
          description: Several are added, such as a day and a night register.
          default: []
          selector: &energy {entity: {multiple: true, filter: {domain: sensor, device_class: energy}}}
        export_energy: {name: Energy to the grid, default: [], selector: *energy}
        solar_energy: {name: Solar energy, default: [], selector: *energy}
    live:
      name: Live readings, for steering
      input:
        sensors_topic:
          name: Topic
          description: "`sensors.topic` in home.yaml."
          default: home/sensors
          selector: {text: }
        grid_power:
          name: Grid power
          description: Several are added, such as three phases.
          default: []
          selector: &power {entity: {multiple: true, filter: {domain: sensor, device_class: power}}}
        grid_reversed: {name: Grid power is positive when exporting, default: false, selector: {boolean: }}
        export_power:
          name: Export power
          description: Only for a meter that shows it apart. It is taken off the grid power.
          default: []
          selector: *power
        solar_power: {name: Solar power, default: [], selector: *power}
        battery_name: {name: Battery's name in home.yaml, default: battery, selector: {text: }}
        battery_level:
          name: Battery charge
          description: In per cent, Wh or kWh.
          default: []
          selector: &level {entity: {filter: {domain: sensor}}}
        battery_power: {name: Battery power, default: [], selector: *power}
        battery_reversed: {name: Battery power is positive when discharging, default: false, selector: {boolean: }}
        ev_name: {name: Car's name in home.yaml, default: ev, selector: {text: }}
        ev_level: {name: Car charge, default: [], selector: *level}
        ev_power: {name: Car charging power, default: [], selector: *power}
        ev_plugged:
          name: Car is plugged in
          default: []
          selector: {entity: {filter: {domain: [binary_sensor, input_boolean]}}}
        hvac_name: {name: Heat pump's name in home.yaml, default: hvac, selector: {text: }}
        indoor: {name: Room temperature, default: [], selector: {entity: {filter: {domain: [sensor, climate]}}}}
        outdoor: {name: Outdoor temperature, default: [], selector: {entity: {filter: {domain: [sensor, weather]}}}}
        hvac_power: {name: Heat pump power, default: [], selector: *power}
        water_heater_name: {name: Water heater's name in home.yaml, default: water_heater, selector: {text: }}
        water: {name: Water temperature, default: [], selector: *level}
        water_heater_power: {name: Water heater power, default: [], selector: *power}
        appliance_name: {name: Appliance's name in home.yaml, default: appliance, selector: {text: }}
        appliance_power: {name: Appliance power, default: [], selector: *power}

triggers:
  - {trigger: time_pattern, minutes: "*", id: minute}

variables:
  picked:
    import_kwh: !input import_energy
    export_kwh: !input export_energy
    generation_kwh: !input solar_energy
    grid_kw: !input grid_power
    generation_kw: !input solar_power
    battery_kwh: !input battery_level
    battery_kw: !input battery_power
    ev_kwh: !input ev_level
    ev_kw: !input ev_power
    ev_plugged: !input ev_plugged
    indoor_c: !input indoor
    outdoor_c: !input outdoor
    hvac_kw: !input hvac_power
    water_c: !input water
    water_kw: !input water_heater_power
    appliance_kw: !input appliance_power
  names: {battery: !input battery_name, ev: !input ev_name, hvac: !input hvac_name,
          water: !input water_heater_name, appliance: !input appliance_name}
  export_power: !input export_power
  reversed_sign:
    grid_kw: !input grid_reversed
    battery_kw: !input battery_reversed
  total_keys: [import_kwh, export_kwh, generation_kwh]
  # By the ending of a key: each unit's offset and factor.
  units:
    kw: {W: [0, 0.001], kW: [0, 1], MW: [0, 1000]}
    kwh: {Wh: [0, 0.001], kWh: [0, 1], MWh: [0, 1000]}
    percent: {"%": [0, 1]}
    c: {°C: [0, 1], °F: [-32, 0.55555556], K: [-273.15, 1]}
  # A sum that lacks a part is left out. A value in an unknown unit goes as text, so that the agent names it.
  readings: >-
    {% set all = namespace(found={}) %}
    {% for name, given in picked.items() if given %}
      {% set added = [given] if given is string else given %}
      {% set taken = ([export_power] if export_power is string else export_power) if name == 'grid_kw' else [] %}
      {% set one = namespace(key=name, sum=0, whole=true, text=none) %}
      {% for entity in added + taken %}
        {% set value, unit = states(entity), state_attr(entity, 'unit_of_measurement') %}
        {% if entity.startswith('climate.') %}
          {# A thermostat names no unit, but its lowest setting tells. #}
          {% set value = state_attr(entity, 'current_temperature') %}
          {% set unit = '°F' if state_attr(entity, 'min_temp') | float(0) >= 32 else '°C' %}
        {% elif entity.startswith('weather.') %}
          {% set value, unit = state_attr(entity, 'temperature'), state_attr(entity, 'temperature_unit') %}
        {% elif unit == '%' and name not in total_keys %}
          {% set one.key = name | replace('_kwh', '_percent') %}
        {% endif %}
        {% set scale = units.get(one.key.split('_')[-1], {}).get(unit) %}
        {% if name == 'ev_plugged' and has_value(entity) %}
          {% set one.text = value %}
        {% elif not is_number(value) %}
          {% set one.whole = false %}
        {% elif scale %}
          {% set sign = -1 if entity in taken or reversed_sign.get(name) else 1 %}
          {% set one.sum = one.sum + sign * (value | float + scale[0]) * scale[1] %}
        {% else %}
          {% set one.text = value ~ ' ' ~ (unit or 'without a unit') %}
        {% endif %}
      {% endfor %}
      {% if one.whole %}
        {% set start, _, ending = one.key.partition('_') %}
        {% set device = names.hvac if start == 'indoor' and names.hvac != 'hvac' else names.get(start, start) %}
        {% set all.found = dict(all.found, **{device ~ '_' ~ ending: one.text or one.sum | round(4)}) %}
      {% endif %}
    {% endfor %}
    {{ all.found }}
  # The outdoor temperature goes with both, since the forecast learns from the meter's messages.
  totals: "{{ dict(readings.items() | selectattr(0, 'in', total_keys + ['outdoor_c'] * (readings.get('outdoor_c') is number))) }}"
  live: "{{ dict(readings.items() | rejectattr(0, 'in', total_keys)) }}"

actions:
  - if: "{{ live | count > 0 }}"
    then:
      - action: mqtt.publish
        data:
          topic: !input sensors_topic
          payload: "{{ live | to_json }}"
  # The broker keeps these while the agent is down, so they carry their time.
  - if: "{{ 'import_kwh' in totals and (trigger.id | default('') != 'minute' or now().minute % 5 == 0) }}"
    then:
      - action: mqtt.publish
        data:
          topic: !input meter_topic
          qos: 1
          payload: "{{ dict(totals, time=now().isoformat(timespec='seconds')) | to_json }}"
