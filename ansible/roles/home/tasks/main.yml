---
- name: Write the home's settings
  ansible.builtin.import_role:
    name: settings
  vars:
    settings_files: [home.yaml]
    settings_reader: wattmesh-agent

- name: Run the agent
  ansible.builtin.import_role:
    name: service
  vars:
    service_name: wattmesh-agent
    service_config: home.yaml
