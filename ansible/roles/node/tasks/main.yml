---
# A running node reads a new peer list by itself.
- name: Write the genesis and the peer list
  ansible.builtin.import_role:
    name: settings
  vars:
    settings_files: [genesis.json, nodes.json]

- name: Start the node, unless an older one runs
  vars:
    service_name: wattmesh-node
    service_config: genesis.json
  block:
    - name: Run the service
      ansible.builtin.import_role:
        name: service
      when: not service_is_outdated
    - name: Leave an older node to the upgrade
      ansible.builtin.group_by:
        key: outdated_nodes
      changed_when: false
      when: service_is_outdated
