---
# Touches nothing that runs: each version of the software has a folder of its own.
- name: Install software and make keys
  hosts: all
  pre_tasks:
    - name: Require a plan
      ansible.builtin.assert:
        that: deploy_plans is defined
        fail_msg: Run `wattmesh deploy INVENTORY`, which checks the inventory and builds the node first.
        quiet: true
      run_once: true  # noqa: run-once[task]
  roles:
    - software
