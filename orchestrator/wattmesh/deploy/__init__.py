"""Installs a community on hosts over SSH, with the playbooks in `ansible/`."""
