---
- name: Wait until the node has joined
  ansible.builtin.script:
    cmd: chain.py {{ host_plan.node.endpoint }} join
    executable: python3
  changed_when: false

# A node that failed above is no candidate. Those voted in go on to vote on the rest.
- name: Vote on the validators
  ansible.builtin.script:
    cmd: chain.py {{ host_plan.node.endpoint }} vote --add {{ joined | join(' ') }} --drop {{ deploy_dropped | join(' ') }}
    executable: python3
  vars:
    joined: >-
      {{ groups.validators | select('in', ansible_play_hosts) | map('extract', deploy_plans, ['node', 'address']) | list }}
  register: node_vote
  changed_when: node_vote.rc == 0 and (node_vote.stdout | from_json).changed
