# A made-up home: solar panels and a battery.
version: 2
rpc: [http://validator-1:8545, http://validator-2:8545]
key_file: /data/home.key
state_dir: /data/state
clock_file: /clock/clock.json
home:
  id: home-1
  battery: {capacity_kwh: 8, charge_kw: 4, discharge_kw: 4}
meter:
  synthetic: {seed: 1, solar_kw: 6}
