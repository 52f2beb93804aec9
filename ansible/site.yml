---
# A new chain is begun only if the aggregator has none, so it must know of the genesis before any node does.
- name: Record the chain
  hosts: aggregator
  any_errors_fatal: true
  tasks:
    - name: Write the cluster's record on the aggregator
      ansible.builtin.import_role:
        name: settings
      vars:
        settings_files: [cluster.json]

- name: Start the nodes
  hosts: all
  tasks:
    - name: Write the cluster's record
      ansible.builtin.import_role:
        name: settings
      vars:
        settings_files: [cluster.json]
      when: "'aggregator' not in group_names"
    - name: Remove the services that the inventory no longer asks for
      ansible.builtin.include_role:
        name: retire
      vars:
        retire_services: "{{ host_plan.retired_services }}"
      when: host_plan.retired_services | length > 0
    - name: Cap the bandwidth
      ansible.builtin.include_role:
        name: service
      vars:
        service_name: wattmesh-cap
      when: host_plan.bandwidth_kbit is not none
    - name: Start the node
      ansible.builtin.include_role:
        name: node
      when: host_plan.node is not none

# A host that fails here is the whole batch, which ends the run before the next node is touched.
- name: Upgrade the nodes, one at a time
  hosts: outdated_nodes
  serial: 1
  tasks:
    - name: Upgrade the node
      ansible.builtin.import_role:
        name: node
        tasks_from: upgrade

- name: Agree on the validators
  hosts: validators:nodes:monitor
  tasks:
    - name: Join the chain and vote
      ansible.builtin.import_role:
        name: node
        tasks_from: vote

- name: Set up the community
  hosts: aggregator
  roles:
    - aggregator

- name: Start the homes
  hosts: homes
  roles:
    - home

- name: Check health
  hosts: all
  tasks:
    - name: Check health
      ansible.builtin.import_role:
        name: health
    - name: Delete earlier versions of the software
      ansible.builtin.file:
        path: /opt/wattmesh/{{ item }}
        state: absent
      loop: "{{ host_plan.retired_software }}"
    - name: Finish
      ansible.builtin.debug:
        msg: Deployed.
