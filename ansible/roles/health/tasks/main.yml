---
# Only the aggregator may send a transaction, so nothing is checked while it cannot be reached.
- name: Commit a transaction
  ansible.builtin.command:
    cmd: >-
      runuser -u wattmesh-aggregator -- /opt/wattmesh/{{ host_plan.release }}/bin/python
      -m wattmesh.deploy.aggregator_tasks probe /etc/wattmesh/aggregator.yaml
  register: health_probe
  changed_when: false
  when: "'aggregator' in group_names"

- name: Check what depends on the aggregator
  when: probed.stdout | default('') | length > 0
  vars:
    probed: "{{ hostvars[groups.aggregator[0]].health_probe | default({}) }}"
  block:
    - name: Find that transaction on each node
      ansible.builtin.script:
        cmd: chain.py {{ host_plan.node.endpoint }} find {{ (probed.stdout | from_json).transaction | quote }}
        executable: python3
      changed_when: false
      when: host_plan.node is not none

    - name: Wait until the services are in contact with the community
      ansible.builtin.command:
        cmd: /opt/wattmesh/{{ host_plan.release }}/bin/wattmesh health /var/lib/{{ item }}/state --chain
      loop: "{{ host_plan.users | reject('eq', 'wattmesh-node') }}"
      register: health_contact
      until: health_contact.rc == 0
      retries: 60
      delay: 3
      changed_when: false
