---
# A service notes its revision in /run as it starts. So the next run sees a restart that is still due, even if
# this one is cut off.
service_unit: "{{ lookup('ansible.builtin.template', service_name ~ '.service.j2') }}"
service_revision: "{{ (service_unit ~ host_plan.files.get(service_config | default(''), '')) | hash('sha256') }}"
service_text: |
  {{ service_unit | trim }}
  RuntimeDirectory=%N
  ExecStartPre=/bin/sh -c 'echo {{ service_revision }} >%t/%N/revision'

  [Install]
  WantedBy=multi-user.target
service_found: "{{ host_survey.services.get(service_name, {'revision': none, 'enabled': false, 'unit': none}) }}"
service_is_outdated: "{{ service_found.revision not in [none, service_revision] }}"
