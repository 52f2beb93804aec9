---
- name: Write {{ settings_files | join(', ') }}
  ansible.builtin.copy:
    content: "{{ host_plan.files[item] }}"
    dest: /etc/wattmesh/{{ item }}
    owner: root
    group: "{{ settings_reader | default('root') }}"
    mode: "{{ '0640' if settings_reader is defined else '0644' }}"
  loop: "{{ settings_files }}"
  when: host_plan.files[item] | hash('sha256') != host_survey.files.get(item)
