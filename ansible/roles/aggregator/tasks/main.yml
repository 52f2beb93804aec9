---
- name: Write the aggregator's settings
  ansible.builtin.import_role:
    name: settings
  vars:
    settings_files: [aggregator.yaml]
    settings_reader: wattmesh-aggregator

- name: Deploy the contracts, and admit and fund the homes
  ansible.builtin.command:
    cmd: >-
      runuser -u wattmesh-aggregator -- /opt/wattmesh/{{ host_plan.release }}/bin/python
      -m wattmesh.deploy.aggregator_tasks enrol /etc/wattmesh/aggregator.yaml
    stdin: "{{ deploy_accounts | to_json }}"
  register: aggregator_enrolment
  changed_when: aggregator_enrolment.rc == 0 and (aggregator_enrolment.stdout | from_json).changed

- name: Run the aggregator
  ansible.builtin.import_role:
    name: service
  vars:
    service_name: wattmesh-aggregator
    service_config: aggregator.yaml
