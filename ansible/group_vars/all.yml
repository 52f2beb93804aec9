---
# `wattmesh deploy` makes a plan for each host, from the inventory and from what survey.yml found there.
# Tasks that the survey shows to be done are skipped, which spares a small board most of a run.
host_plan: "{{ deploy_plans[inventory_hostname] }}"
host_survey: "{{ host_plan.survey }}"
