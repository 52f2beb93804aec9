---
- name: Write the home's settings
  ansible.builtin.import_tasks: "{{ playbook_dir }}/tasks/write_files.yml"
  vars:
    files_to_write: [home.yaml]
    files_reader: wattmesh-agent

- name: Run the agent
  ansible.builtin.import_role:
    name: service
  vars:
    service_name: wattmesh-agent
    service_config: home.yaml
