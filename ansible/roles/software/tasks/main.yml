---
- name: Install Debian's packages
  ansible.builtin.apt:
    name: "{{ host_plan.packages }}"
    update_cache: true
    install_recommends: false
  when: host_plan.packages | length > 0

- name: Make a user for each service
  ansible.builtin.user:
    name: "{{ item }}"
    system: true
    home: /var/lib/{{ item }}
    create_home: false
    shell: /usr/sbin/nologin
  loop: "{{ host_plan.users | reject('in', host_survey.users) }}"

- name: Make the folders
  ansible.builtin.file:
    path: "{{ item.path }}"
    state: directory
    owner: "{{ item.owner }}"
    group: "{{ item.owner }}"
    mode: "{{ '0755' if item.owner == 'root' else '0700' }}"
  loop: "{{ host_plan.folders | rejectattr('path', 'in', host_survey.folders) }}"

- name: Copy the node
  ansible.builtin.copy:
    src: "{{ item.value }}"
    dest: /opt/wattmesh/{{ item.key }}
    mode: "0755"
  loop: "{{ host_plan.programs | dict2items | rejectattr('key', 'in', host_survey.software) }}"

- name: Install the Python package
  when: host_plan.release is not none and host_plan.release not in host_survey.software
  block:
    - name: Copy the Python package
      ansible.builtin.copy:
        src: "{{ host_plan.archive }}"
        dest: /opt/wattmesh/release.zip
        mode: "0644"
    - name: Install the Python package and its libraries
      ansible.builtin.script:
        cmd: install-python.sh {{ [host_plan.release, host_plan.libraries, host_plan.wheelhouse or ''] | map('quote') | join(' ') }}

- name: Put the commands on the path
  ansible.builtin.file:
    path: /usr/local/bin/{{ item.key }}
    src: "{{ item.value }}"
    state: link
  loop: "{{ host_plan.commands | dict2items }}"
  when: host_survey.commands.get(item.key) != item.value

# Both commands print only what is public, and neither replaces a key.
- name: Make the keys that are missing
  ansible.builtin.command:
    cmd: runuser -u {{ item }} -- {{ commands[item] }}
  vars:
    commands:
      wattmesh-node: /usr/local/bin/wattmesh-node key --datadir /var/lib/wattmesh-node
      wattmesh-agent: /usr/local/bin/wattmesh key /var/lib/wattmesh-agent/home.key --json
      wattmesh-aggregator: /usr/local/bin/wattmesh key /var/lib/wattmesh-aggregator/aggregator.key --json
  loop: "{{ host_plan.users }}"
  changed_when: item not in host_survey.key_owners
