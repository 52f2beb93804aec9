---
# Copy this file, and replace each name that ends in .invalid with a host's name or IPv4 address.
# A host may stand in several groups. docs/operator/deploy.md explains every variable.
all:
  vars:
    ansible_user: pi
    # wattmesh_bandwidth_kbit: 250

validators:
  vars:
    wattmesh_serve_rpc: true  # the homes below run no node of their own
  hosts:
    validator-1.invalid:
    validator-2.invalid:
    validator-3.invalid:
    validator-4.invalid:
    validator-5.invalid:

# Nodes that follow the chain and do not vote.
nodes:
  hosts:

monitor:
  hosts:
    monitor.invalid:

aggregator:
  hosts:
    monitor.invalid:
      wattmesh_pool_funds: 1000
      wattmesh_aggregator:  # the keys of aggregator.yaml
        timezone: Europe/Madrid
        tariff: {energy_price: 0.25, peak_price: 0.1, feed_in_price: 0.06}

# Synthetic meters make up their readings. For a real one: meter: {file: /srv/meter.csv}
homes:
  vars:
    wattmesh_home_funds: 100
  hosts:
    home-1.invalid:
      wattmesh_home:  # the keys of home.yaml
        home: {battery: {capacity_kwh: 6.4}}
        meter: {synthetic: {seed: 1, solar_kw: 4}}
    home-2.invalid:
      wattmesh_home:
        meter: {synthetic: {seed: 2, solar_kw: 6}}
    home-3.invalid:
      wattmesh_home:
        home: {battery: {capacity_kwh: 10}}
        meter: {synthetic: {seed: 3}}
    home-4.invalid:
      wattmesh_home:
        meter: {synthetic: {seed: 4, solar_kw: 2}}
    home-5.invalid:
      wattmesh_home:
        meter: {synthetic: {seed: 5}}
