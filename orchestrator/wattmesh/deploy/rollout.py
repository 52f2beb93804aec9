"""A deployment from start to end: survey the hosts, install, settle the record, and start the services."""

import tempfile
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from wattmesh.deploy.archive import check_archive
from wattmesh.deploy.build import build_node
from wattmesh.deploy.inventory import Inventory
from wattmesh.deploy.outcome import DeployOutcome, HostOutcome, PublicKey, describe, first_printed, printed
from wattmesh.deploy.package import build_package
from wattmesh.deploy.plans import Plan, service_plan, software_plan
from wattmesh.deploy.playbooks import Playbooks, Results
from wattmesh.deploy.record import (
    RECORD_PATH,
    ListedNode,
    Record,
    begin_record,
    check_may_begin,
    existing_record,
)
from wattmesh.deploy.schedule import check_schedule
from wattmesh.deploy.survey import Survey
from wattmesh_core.errors import InputError, WattmeshError
from wattmesh_core.reading.words import some


class Rollout:
    """One deployment or reset. Failures on the hosts go into the outcome; only bad input raises."""

    def __init__(
        self,
        inventory: Inventory,
        progress: Callable[[str], None],
        verbose: bool = False,
        ask_password: Callable[[list[str]], str] | None = None,
    ) -> None:
        """`ask_password` is given the hosts whose sudo wants one."""
        self._ask_password = ask_password
        self._inventory, self._hosts, self._progress = inventory, inventory.hosts, progress
        self._playbooks = Playbooks(inventory.path, progress, verbose)
        self._outcome = DeployOutcome({name: HostOutcome(host.roles) for name, host in self._hosts.items()})
        self._surveys: dict[str, Survey] = {}
        self._software: dict[str, Plan] = {}
        self._nodes: dict[str, ListedNode] = {}

    def deploy(self, prune: bool = False) -> DeployOutcome:
        finished: Collection[str] = ()
        try:
            record = self._prepare()
            obsolete = record.obsolete(self._inventory, self._nodes)
            results = self._converge(record, record.non_voters(self._inventory, self._nodes) if prune else [])
            # Only once they are voted out may the others stop talking to them.
            voted = first_printed(results["Vote on the validators"])
            leaving = {node.address for node in obsolete}
            if prune and leaving and voted and leaving.isdisjoint(voted["validators"]):
                record = record.listing([node for node in record.nodes if node not in obsolete])
                self._survey(self._remaining())
                for name, survey in self._surveys.items():
                    self._software[name]["survey"] = survey.model_dump(exclude={"record"})
                results = self._converge(record, [])
            describe(self._outcome, self._inventory, record, self._nodes, results)
            finished = results["Finish"]
        except InputError:
            raise
        except WattmeshError as error:
            self._outcome.problem = str(error)
        return self._conclude(finished)

    def reset(self, names: Collection[str]) -> DeployOutcome:
        self._outcome.hosts = {name: self._outcome.hosts[name] for name in names}
        self._survey(names)
        plans = {
            name: {"survey": found.model_dump(exclude={"record"})} for name, found in self._surveys.items()
        }
        results = self._playbooks.run("reset.yml", names, deploy_plans=plans, reset_confirmed=True)
        return self._conclude(results["Finish"])

    def _survey(self, names: Collection[str]) -> None:
        results = self._playbooks.run("survey.yml", names)["Survey the host"]
        if self._ask_password and (asking := self._playbooks.lacking_password()):
            self._playbooks.use_password(self._ask_password(asking))
            results |= self._playbooks.run("survey.yml", asking)["Survey the host"]
        self._surveys = {}
        for name in self._playbooks.remaining(names):
            with self._reading(name):
                self._surveys[name] = Survey.model_validate(printed(results[name]))

    def _prepare(self) -> Record:
        """Everything that can be done without touching a running service."""
        inventory, began = self._inventory, time.time()
        self._outcome.warnings += inventory.warnings
        self._survey(self._hosts)
        for name, survey in self._surveys.items():
            with self._reading(name):
                survey.check(self._hosts[name])
                outcome = self._outcome.hosts[name]
                outcome.architecture, outcome.ip = survey.architecture, survey.address(self._hosts[name])
                self._outcome.warnings += [f"{name}: {text}" for text in survey.warnings(began, time.time())]
        self._refuse_duplicates(
            "ip", "has the address of {}. List a machine once, or set `wattmesh_address`."
        )
        record = existing_record(inventory, {name: survey.record for name, survey in self._surveys.items()})
        if record is None:
            if holders := [name for name, survey in self._surveys.items() if survey.has_chain]:
                raise WattmeshError(
                    f"{some(holders)}: there is a chain, but no host has {RECORD_PATH}. Restore the file, "
                    "or begin again with `--reset`."
                )
            check_may_begin(inventory, self._remaining())
        else:
            surveys = {name: self._surveys[name] for name in self._remaining()}
            self._playbooks.failed |= check_schedule(inventory, record, surveys)
            self._outcome.warnings += check_archive(inventory, surveys)

        aggregator = self._install()
        for key in ("node", "account"):
            self._refuse_duplicates(
                key, "has the key of {}, as a clone would. Use `--reset --only` on the clone."
            )
        if record is None:
            check_may_begin(inventory, self._remaining())
            assert aggregator is not None
            return begin_record(inventory, self._nodes, aggregator.address)
        if aggregator and aggregator.registry != record.registry:
            raise WattmeshError(
                f"{inventory.aggregator.name}: the chain's aggregator is {record.aggregator}, but the key in "
                f"/var/lib/wattmesh-aggregator/aggregator.key is that of {aggregator.address}. "
                "Restore that file, and aggregator.key.history if the key was replaced."
            )
        return record.including(list(self._nodes.values()))

    def _install(self) -> PublicKey | None:
        """Returns the aggregator's key, if its host was reached."""
        with tempfile.TemporaryDirectory(prefix="wattmesh-package-") as folder:
            package = build_package(Path(folder))
            for name in self._remaining():
                host, survey = self._hosts[name], self._surveys[name]
                node = build_node(survey.architecture, progress=self._progress) if host.has_node else None
                self._software[name] = software_plan(host, survey, package, node)
            results = self._playbooks.run("install.yml", self._hosts, deploy_plans=self._software)
        aggregator = None
        for name in self._remaining():
            host, outcome = self._hosts[name], self._outcome.hosts[name]
            with self._reading(name):
                made = results["Make the keys that are missing"][name]["results"]
                keys = {service["item"]: PublicKey.model_validate(printed(service)) for service in made}
                if host.has_node:
                    self._nodes[name] = ListedNode(
                        name=name,
                        address=keys["wattmesh-node"].address,
                        public_key=keys["wattmesh-node"].public_key,
                        ip=self._surveys[name].address(host),
                        peer_port=host.variables.wattmesh_peer_port,
                        rpc_port=host.variables.wattmesh_rpc_port if host.serves_rpc else None,
                    )
                    outcome.node = self._nodes[name].address
                if host.home:
                    outcome.account = keys["wattmesh-agent"].address
                if "aggregator" in host.groups:
                    aggregator = keys["wattmesh-aggregator"]
        return aggregator

    @contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        """An answer that makes no sense fails its host, and no other."""
        try:
            yield
        except WattmeshError as error:
            self._playbooks.failed[name] = str(error)
        except (ValueError, KeyError):
            self._playbooks.failed[name] = "its answer cannot be read. See it with --verbose."

    def _refuse_duplicates(self, attribute: str, message: str) -> None:
        first: dict[str, str] = {}
        for name, outcome in self._outcome.hosts.items():
            if (value := getattr(outcome, attribute)) and first.setdefault(value, name) != name:
                raise WattmeshError(f"{name} {message.format(first[value])}")

    def _converge(self, record: Record, dropped: list[str]) -> dict[str, Results]:
        names = self._remaining()
        plans = {
            name: service_plan(
                self._hosts[name], self._surveys[name], self._software[name], record, self._nodes.get(name)
            )
            for name in names
        }
        accounts = {"pool": self._inventory.aggregator.variables.wattmesh_pool_funds}
        for name, outcome in self._outcome.hosts.items():
            if outcome.account:
                accounts[outcome.account] = self._hosts[name].variables.wattmesh_home_funds
        return self._playbooks.run(
            "site.yml", names, deploy_plans=plans, deploy_accounts=accounts, deploy_dropped=dropped
        )

    def _remaining(self) -> list[str]:
        return self._playbooks.remaining(self._hosts)

    def _conclude(self, finished: Collection[str]) -> DeployOutcome:
        for name, host in self._outcome.hosts.items():
            host.changes = self._playbooks.changes[name]
            if name in self._playbooks.unreachable:
                host.status, host.problem = "unreachable", self._playbooks.unreachable[name]
            elif name in self._playbooks.failed:
                host.status, host.problem = "failed", self._playbooks.failed[name]
            elif name in finished:
                host.status = "done"
        return self._outcome
