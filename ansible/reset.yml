---
- name: Delete services, chain and keys
  hosts: all
  tasks:
    - name: Require confirmation
      ansible.builtin.assert:
        that: reset_confirmed | default(false) is true
        fail_msg: This deletes the chain and all keys. Run `wattmesh deploy INVENTORY --reset`.
        quiet: true
    - name: Remove the services
      ansible.builtin.import_role:
        name: retire
      vars:
        retire_services: "{{ host_survey.services | list }}"
    - name: Remove the users
      ansible.builtin.user:
        name: "{{ item }}"
        state: absent
      loop: "{{ host_survey.users }}"
    - name: Delete chain, keys, settings and software
      ansible.builtin.file:
        path: "{{ item }}"
        state: absent
      loop: "{{ host_survey.traces }}"
    - name: Finish
      ansible.builtin.debug:
        msg: Reset.
