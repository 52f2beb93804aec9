---
- name: Write {{ files_to_write | join(', ') }}
  ansible.builtin.copy:
    content: "{{ host_plan.files[item] }}"
    dest: /etc/wattmesh/{{ item }}
    owner: root
    group: "{{ files_reader | default('root') }}"
    mode: "{{ '0640' if files_reader is defined else '0644' }}"
  loop: "{{ files_to_write }}"
  when: host_plan.files[item] | hash('sha256') != host_survey.files.get(item)
