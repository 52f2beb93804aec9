# A made-up home: solar panels.
version: 2
rpc: [http://validator-2:8545, http://validator-3:8545]
key_file: /data/home.key
state_dir: /data/state
clock_file: /clock/clock.json
home:
  id: home-2
meter:
  synthetic: {seed: 2, solar_kw: 4}
