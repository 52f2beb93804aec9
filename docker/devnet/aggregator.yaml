# The devnet's operator. Prices are made up. docs/operator/operations.md has the keys.
version: 2
rpc: [http://validator-1:8545, http://validator-2:8545, http://validator-3:8545, http://validator-4:8545]
key_file: /data/aggregator.key
state_dir: /data/state
clock_file: /clock/clock.json
join_seconds: 120
round_seconds: 60
tariff:
  energy_price: 0.25
  peak_price: 0.1
  feed_in_price: 0.06
