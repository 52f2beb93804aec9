---
- name: Install the unit of {{ service_name }}
  ansible.builtin.copy:
    content: "{{ service_text }}"
    dest: /etc/systemd/system/{{ service_name }}.service
    mode: "0644"
  when: service_text | hash('sha256') != service_found.unit

- name: Start {{ service_name }}
  ansible.builtin.systemd_service:
    name: "{{ service_name }}"
    daemon_reload: true
    enabled: true
    state: "{{ 'started' if service_found.revision == service_revision else 'restarted' }}"
  when: service_found.revision != service_revision or not service_found.enabled
