---
- name: Wait until the chain can spare the node
  ansible.builtin.script:
    cmd: chain.py {{ host_plan.node.endpoint }} spare
    executable: python3
  changed_when: false

- name: Restart the service
  ansible.builtin.import_role:
    name: service
  vars:
    service_name: wattmesh-node
    service_config: genesis.json

- name: Wait until the node has rejoined
  ansible.builtin.script:
    cmd: chain.py {{ host_plan.node.endpoint }} join
    executable: python3
  changed_when: false
