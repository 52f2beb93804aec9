# A made-up home: a heat pump.
version: 2
rpc: [http://validator-4:8545, http://validator-1:8545]
key_file: /data/home.key
state_dir: /data/state
clock_file: /clock/clock.json
home:
  id: home-4
  hvac: {weight: 0.05, beta: 0.07, max_kw: 3}
meter:
  synthetic: {seed: 4}
