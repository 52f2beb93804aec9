---
- name: Look at the hosts
  hosts: all
  tasks:
    - name: Survey the host
      ansible.builtin.script:
        cmd: survey.py
        executable: python3
      changed_when: false
