blueprint:
  name: "Wattmesh: follow orders"
  description: >-
    Passes your Wattmesh agent's orders on to the battery, the car, the thermostat, the water heater, an appliance
    and the solar inverter, and returns them to themselves when an order ends. Leave empty what your home lacks. For a second
    device of a kind, use this blueprint again with that device's name.
  domain: automation
  homeassistant:
    min_version: 2025.4.0
  input:
    order:
      name: Order
      description: The sensor "Order expires" of your Wattmesh device.
      selector: {entity: {filter: {integration: mqtt, domain: sensor, device_class: timestamp}}}
    battery:
      name: Battery
      collapsed: true
      input:
        battery_name: {name: Its name in home.yaml, default: battery, selector: {text: }}
        battery_mode:
          name: Mode
          default: []
          selector: {entity: {filter: {domain: [select, input_select]}}}
        battery_self_consumption: {name: Its option for self-consumption, default: self_consumption, selector: {text: }}
        battery_hold: {name: Its option for holding, default: hold, selector: {text: }}
        battery_charge: {name: Its option for charging, default: charge, selector: {text: }}
        battery_discharge: {name: Its option for discharging, default: discharge, selector: {text: }}
        battery_charge_power:
          name: Charging power
          description: In W or kW.
          default: []
          selector: &number {entity: {filter: {domain: [number, input_number]}}}
        battery_discharge_power:
          name: Discharging power
          description: It may be the same entity. Both get a positive number.
          default: []
          selector: *number
        battery_mode_actions:
          name: Actions for a new mode
          description: They can use `{{ battery_mode }}` and `{{ battery_kw }}`, which is negative for discharging.
          default: []
          selector: {action: }
        battery_power_actions: &power_actions
          name: Actions for a new power
          description: They can use the same.
          default: []
          selector: {action: }
        battery_repeat: &repeat
          name: Repeat the order every minute
          description: For a device that drops an outside order after a while.
          default: false
          selector: {boolean: }
    car:
      name: Car
      collapsed: true
      input:
        ev_name: {name: Its name in home.yaml, default: ev, selector: {text: }}
        ev_mode:
          name: Mode
          description: A switch is on for charging, and otherwise off.
          default: []
          selector: {entity: {filter: {domain: [select, input_select, switch, input_boolean]}}}
        ev_hold: {name: Its option for holding, default: hold, selector: {text: }}
        ev_charge: {name: Its option for charging, default: charge, selector: {text: }}
        ev_discharge: {name: Its option for discharging, default: discharge, selector: {text: }}
        ev_charge_power: {name: Charging power or current, description: "In W, kW or A.", default: [], selector: *number}
        ev_discharge_power: {name: Discharging power or current, default: [], selector: *number}
        ev_volts:
          name: Volts times phases
          description: Turns power into current. 230 for one phase, 690 for three.
          default: 230
          selector: {number: {min: 100, max: 1000, mode: box}}
        ev_mode_actions:
          name: Actions for a new mode
          description: They can use `{{ ev_mode }}` and `{{ ev_kw }}`.
          default: []
          selector: {action: }
        ev_power_actions: *power_actions
        ev_repeat: *repeat
    room:
      name: Thermostat
      collapsed: true
      input:
        hvac_name: {name: Its name in home.yaml, default: hvac, selector: {text: }}
        thermostat: {name: Thermostat, default: [], selector: {entity: {filter: {domain: climate}}}}
        thermostat_actions:
          name: Actions for a new temperature
          description: They can use `{{ celsius }}`.
          default: []
          selector: {action: }
    water:
      name: Water heater
      collapsed: true
      input:
        water_heater_name: {name: Its name in home.yaml, default: water_heater, selector: {text: }}
        water_heater_switch:
          name: Switch
          description: It is on for heating. Set the tank's own thermostat to `max_c`.
          default: []
          selector: &switch {entity: {filter: {domain: [switch, input_boolean]}}}
        water_heater_actions:
          name: Actions for a new mode
          description: They can use `{{ water_heater_mode }}`, which is `charge` for heating and else `hold`.
          default: []
          selector: {action: }
    machine:
      name: Appliance
      collapsed: true
      input:
        appliance_name: {name: Its name in home.yaml, default: appliance, selector: {text: }}
        appliance_switch: {name: Switch, description: It is off while the appliance waits., default: [], selector: *switch}
        appliance_actions:
          name: Actions for a new mode
          description: They can use `{{ appliance_mode }}`, which is `charge` for the start and else `hold`.
          default: []
          selector: {action: }
    solar:
      name: Curtailment
      collapsed: true
      input:
        export_limit: {name: Export limit, description: In W or kW., default: [], selector: *number}
        usual_export_kw:
          name: Usual export limit
          description: It is never exceeded, and returns when curtailment ends. Enter your grid operator's limit, if any.
          default: 1000
          selector: {number: {min: 0, max: 1000, step: 0.01, unit_of_measurement: kW, mode: box}}
        curtail_actions:
          name: Actions for a new curtailment
          description: They can use `{{ spill_kw }}`, which is 0 at its end, and the limit `{{ export_kw }}`.
          default: []
          selector: {action: }

mode: queued

triggers:
  - {trigger: state, entity_id: !input order, id: changed}
  - {trigger: time, at: !input order, id: expired}
  - {trigger: homeassistant, event: start, id: start}
  - {trigger: homeassistant, event: shutdown, id: shutdown}
  - {trigger: time_pattern, minutes: "*", id: battery repeat, enabled: !input battery_repeat}
  - {trigger: time_pattern, minutes: "*", id: ev repeat, enabled: !input ev_repeat}
  - {trigger: time_pattern, minutes: "*", id: check}
  # A device that was away may have missed an order.
  - {trigger: state, entity_id: !input battery_mode, from: unavailable, id: battery back}
  - {trigger: state, entity_id: !input ev_mode, from: unavailable, id: ev back}

variables:
  sensor: !input order
  cause: "{{ trigger.id | default('start') }}"
  last_run: "{{ as_timestamp(this.attributes.last_triggered, 0) }}"
  per_kw: {W: 1000, kW: 1}
  stores:
    battery:
      name: !input battery_name
      entity: !input battery_mode
      options:
        self_consumption: !input battery_self_consumption
        hold: !input battery_hold
        charge: !input battery_charge
        discharge: !input battery_discharge
      numbers: {charge: !input battery_charge_power, discharge: !input battery_discharge_power}
    ev:
      name: !input ev_name
      entity: !input ev_mode
      options: {hold: !input ev_hold, charge: !input ev_charge, discharge: !input ev_discharge}
      numbers: {charge: !input ev_charge_power, discharge: !input ev_discharge_power}
      volts: !input ev_volts
    water_heater: {name: !input water_heater_name, entity: !input water_heater_switch, options: {}, numbers: {}}
    appliance: {name: !input appliance_name, entity: !input appliance_switch, options: {}, numbers: {}}
  hvac_name: !input hvac_name
  room_key: "{{ 'indoor_c' if hvac_name == 'hvac' else hvac_name ~ '_c' }}"
  thermostat: !input thermostat
  export_limit: !input export_limit
  usual_kw: !input usual_export_kw

actions:
  # After a start, the broker's messages take a moment.
  - if: "{{ cause == 'start' }}"
    then: [{wait_template: "{{ has_value(sensor) }}", timeout: 30}]
  - variables:
      # What the devices were last told, and what they should do now. An order's `idle` leaves them to themselves.
      change: >-
        {% set old = trigger.from_state if cause == 'changed' else states[sensor] %}
        {% set new = trigger.to_state if cause == 'changed' else states[sensor] %}
        {% set was = old.attributes.get('order', {}) if old else {} %}
        {% set is_now = new.attributes.get('order', {}) if new else {} %}
        {% set idle = is_now.idle | default(was.idle) | default(
          {stores.battery.name ~ '_mode': 'self_consumption', stores.ev.name ~ '_mode': 'charge',
           stores.water_heater.name ~ '_mode': 'charge'}) %}
        {% set held = was and (cause == 'expired' or as_timestamp(was.expires) > last_run) %}
        {% set holds = is_now and cause not in ['expired', 'shutdown'] and as_datetime(is_now.expires) > now() %}
        {# The switch keeps its state while the agent is offline. #}
        {% set switches = device_entities(device_id(sensor) or '') | select('match', 'switch') %}
        {% set paused = is_now.control == 'paused' if is_now else switches | select('is_state', 'on') | list != [] %}
        {{ {'before': was if held else idle, 'after': is_now if holds else idle, 'holds': true if holds else false, 'paused': paused} }}
      before: "{{ change.before }}"
      after: "{{ change.after }}"
      # Nobody knows what the devices were set to during a restart or a pause.
      afresh: "{{ not change.paused and (cause == 'start' or before.get('control') == 'paused' and change.holds) }}"
      battery_mode: "{{ after.get(stores.battery.name ~ '_mode') }}"
      battery_kw: "{{ after.get(stores.battery.name ~ '_kw', 0) }}"
      ev_mode: "{{ after.get(stores.ev.name ~ '_mode') }}"
      ev_kw: "{{ after.get(stores.ev.name ~ '_kw') }}"
      water_heater_mode: "{{ after.get(stores.water_heater.name ~ '_mode') }}"
      appliance_mode: "{{ after.get(stores.appliance.name ~ '_mode') }}"
      celsius: "{{ after.get(room_key) }}"
      spill_kw: "{{ after.get('spill_kw') or 0 }}"
      export_kw: "{{ [0, -after.grid_kw, usual_kw] | median if spill_kw else usual_kw }}"
      # The calls that carry the change out. An entity that shows its value already gets none.
      steps: >-
        {% macro nearest(entity, value, step, lowest, highest) %}
          {{ [state_attr(entity, lowest), ((value / step) | round(0) * step) | round(3), state_attr(entity, highest)] | median }}
        {% endmacro %}
        {% macro set_number(entity, kw, per_kw, always=false) %}
          {% set factor = per_kw.get(state_attr(entity, 'unit_of_measurement')) if entity else none %}
          {% if not entity or is_state(entity, 'unavailable') %} []
          {% elif not factor %}
            {% set message = entity ~ ' is not in ' ~ per_kw | join(' or ') ~ ', so Wattmesh cannot set it. Use actions instead.' %}
            {{ [['persistent_notification.create', {'notification_id': entity, 'message': message}]] | to_json }}
          {% else %}
            {% set value = nearest(entity, kw * factor, state_attr(entity, 'step'), 'min', 'max') | float %}
            {% set call = [entity.split('.')[0] ~ '.set_value', {'entity_id': entity, 'value': value}] %}
            {{ ([call] if always or value != states(entity) | float(none) else []) | to_json }}
          {% endif %}
        {% endmacro %}
        {% macro set_mode(entity, mode, option, always) %}
          {% set domain, switched = entity.split('.')[0], 'on' if mode == 'charge' else 'off' %}
          {% if 'select' in domain %}
            {% set wanted, call = option, [domain ~ '.select_option', {'entity_id': entity, 'option': option}] %}
          {% else %}
            {% set wanted, call = switched, [domain ~ '.turn_' ~ switched, {'entity_id': entity}] %}
          {% endif %}
          {{ ([call] if always or not is_state(entity, wanted) else []) | to_json }}
        {% endmacro %}
        {% set all = namespace(steps={}) %}
        {% for key, store in stores.items() %}
          {% set mode, kw = after.get(store.name ~ '_mode'), after.get(store.name ~ '_kw') %}
          {% set repeated = cause == key ~ ' repeat' and change.holds and not change.paused %}
          {% set back = cause == key ~ ' back' and not change.paused %}
          {% set new_mode = mode is not none and (afresh or repeated or back or mode != before.get(store.name ~ '_mode')) %}
          {% set new_power = mode in store.numbers and kw is not none and (new_mode or kw != before.get(store.name ~ '_kw')) %}
          {% set units = dict(per_kw, A=1000 / store.volts) if 'volts' in store else per_kw %}
          {# A write can be lost. It is repeated until the entity shows it, unless a person has set that entity since. #}
          {% set check = cause == 'check' and not change.paused and mode is not none %}
          {% set number = store.numbers.get(mode) %}
          {% set check_mode = check and store.entity and has_value(store.entity) and not states[store.entity].context.user_id %}
          {% set check_power = check and number and kw is not none and has_value(number) and not states[number].context.user_id %}
          {% set power = set_number(number, kw | abs, units, repeated) | from_json if new_power or check_power else [] %}
          {% set switch = set_mode(store.entity, mode, store.options.get(mode) | string, repeated) | from_json
            if (new_mode and store.entity) or check_mode else [] %}
          {% set missed = check and not new_mode and (power + switch) | selectattr('1.entity_id', 'defined') | list != [] %}
          {% set notice = [['persistent_notification.create', {'notification_id': 'wattmesh ' ~ store.name, 'message':
            store.name ~ ' did not take the order ' ~ mode ~ '. Wattmesh writes it each minute until it shows. Check its link.'}]] %}
          {% set settled = states[sensor] and (now() - states[sensor].last_updated).total_seconds() > 10 %}
          {% set all.steps = dict(all.steps, **{key: {
            'new_mode': new_mode,
            'new_power': new_power,
            'power': power,
            'mode': (notice if missed and settled else []) + switch,
          }}) %}
        {% endfor %}
        {% set new_room = celsius is not none and (afresh or celsius != before.get(room_key)) %}
        {% set room = namespace(calls=[]) %}
        {% if new_room and thermostat and has_value(thermostat) %}
          {# A thermostat names no unit, but its lowest setting tells. #}
          {% set fahrenheit = state_attr(thermostat, 'min_temp') >= 32 %}
          {% set step = state_attr(thermostat, 'target_temp_step') or (1 if fahrenheit else 0.5) %}
          {% set degrees = nearest(thermostat, celsius * 1.8 + 32 if fahrenheit else celsius, step, 'min_temp', 'max_temp') | float %}
          {% if degrees != state_attr(thermostat, 'temperature') %}
            {% set room.calls = [['climate.set_temperature', {'entity_id': thermostat, 'temperature': degrees}]] %}
          {% endif %}
        {% endif %}
        {% set new_limit = afresh or spill_kw != (before.get('spill_kw') or 0) or (spill_kw > 0 and after.grid_kw != before.grid_kw) %}
        {% set limit = set_number(export_limit, export_kw, per_kw) | from_json if new_limit else [] %}
        {{ dict(all.steps, new_room=new_room, room=room.calls, new_limit=new_limit, limit=limit) }}
  # Side by side, so that a device that fails holds up no other. They share all variables, so none sets any.
  - parallel:
      # The power comes first, so that no mode starts with the last one's.
      - sequence:
          - repeat:
              for_each: "{{ steps.battery.power }}"
              sequence: &call [{action: "{{ repeat.item[0] }}", data: "{{ repeat.item[1] }}"}]
          - {if: "{{ steps.battery.new_power }}", then: !input battery_power_actions}
          - repeat: {for_each: "{{ steps.battery.mode }}", sequence: *call}
          - {if: "{{ steps.battery.new_mode }}", then: !input battery_mode_actions}
      - sequence:
          - repeat: {for_each: "{{ steps.ev.power }}", sequence: *call}
          - {if: "{{ steps.ev.new_power }}", then: !input ev_power_actions}
          - repeat: {for_each: "{{ steps.ev.mode }}", sequence: *call}
          - {if: "{{ steps.ev.new_mode }}", then: !input ev_mode_actions}
      - sequence:
          - repeat: {for_each: "{{ steps.water_heater.mode }}", sequence: *call}
          - {if: "{{ steps.water_heater.new_mode }}", then: !input water_heater_actions}
      - sequence:
          - repeat: {for_each: "{{ steps.appliance.mode }}", sequence: *call}
          - {if: "{{ steps.appliance.new_mode }}", then: !input appliance_actions}
      - sequence:
          - repeat: {for_each: "{{ steps.room }}", sequence: *call}
          - {if: "{{ steps.new_room }}", then: !input thermostat_actions}
      - sequence:
          - repeat: {for_each: "{{ steps.limit }}", sequence: *call}
          - {if: "{{ steps.new_limit }}", then: !input curtail_actions}
