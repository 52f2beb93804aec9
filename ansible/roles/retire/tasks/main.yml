---
- name: Stop the services
  ansible.builtin.systemd_service:
    name: "{{ item }}"
    enabled: false
    state: stopped
  loop: "{{ retire_services }}"

- name: Delete their units
  ansible.builtin.file:
    path: /etc/systemd/system/{{ item }}.service
    state: absent
  loop: "{{ retire_services }}"
