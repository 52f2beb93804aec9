# A made-up home: an electric car.
version: 2
rpc: [http://validator-3:8545, http://validator-4:8545]
key_file: /data/home.key
state_dir: /data/state
clock_file: /clock/clock.json
home:
  id: home-3
  ev: {capacity_kwh: 60, discharge_kw: 0, trip_kwh: 9, away: [8, 17]}
meter:
  synthetic: {seed: 3}
