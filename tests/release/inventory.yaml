# An inventory with every variable of the first release. It is only checked, so its hosts need not exist.
all:
  vars:
    wattmesh_serve_rpc: true
    wattmesh_peer_port: 30304
    wattmesh_rpc_port: 8547
    wattmesh_metrics_port: 6061
    wattmesh_bandwidth_kbit: 250
    wattmesh_node_memory_mb: 512
    wattmesh_agent_memory_mb: 300
    wattmesh_aggregator_memory_mb: 300
    wattmesh_wheelhouse: /srv/wheels
    wattmesh_goquorum: inventory.yaml  # any file passes the check
validators:
  hosts:
    validator.test:
      wattmesh_address: 192.0.2.10
nodes:
  hosts:
    home.test:
monitor:
  hosts:
    monitor.test:
aggregator:
  hosts:
    monitor.test:
      wattmesh_pool_funds: 1000
      wattmesh_aggregator: {timezone: Europe/Madrid}
homes:
  hosts:
    home.test:
      wattmesh_home_funds: 100
      wattmesh_home: {meter: {synthetic: {seed: 1}}}
