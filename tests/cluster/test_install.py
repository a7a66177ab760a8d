"""What the API server makes of the chart."""

import base64
import hashlib

import pytest
import yaml
from deploy.chart import CHART, VALUES, render, task_jobs

pytestmark = pytest.mark.cluster

# The kind without the Prometheus operator's schema.
SERVICE_MONITORS = """
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata: {name: servicemonitors.monitoring.coreos.com}
spec:
  group: monitoring.coreos.com
  scope: Namespaced
  names: {plural: servicemonitors, kind: ServiceMonitor}
  versions:
    - name: v1
      served: true
      storage: true
      schema:
        openAPIV3Schema: {type: object, x-kubernetes-preserve-unknown-fields: true}
"""


@pytest.mark.parametrize("name", VALUES)
def test_a_restricted_namespace_accepts_every_resource(plane, name):
    plane.kubectl("apply", "--filename=-", resources=[yaml.safe_load(SERVICE_MONITORS)])
    plane.kubectl("wait", "--for=condition=Established", "crd", "--all")
    resources = render(VALUES[name], plane.add_namespace(name))
    resources += task_jobs(resources)
    flags = ["--namespace", name, "--dry-run=server"]
    created = plane.kubectl("create", "--filename=-", "--warnings-as-errors", *flags, resources=resources)
    assert created.stdout.count("created (server dry run)") == len(resources)
    assert "pending-install" in plane.helm("install", "phosdia", CHART, *flags, values=VALUES[name]).stdout


def test_that_namespace_refuses_a_weaker_pod(plane):
    resources = render({"securityContext": {"allowPrivilegeEscalation": True}}, plane.add_namespace("weak"))
    flags = ["--filename=-", "--warnings-as-errors", "--dry-run=server"]
    done = plane.kubectl("create", *flags, resources=resources, check=False)
    assert done.returncode and "violate PodSecurity" in done.stderr


def test_tokens_and_the_store_outlive_changes(plane):
    def tokens():
        data = plane.call("GET", "/api/v1/namespaces/kept/secrets/phosdia-tokens")["data"]
        return {key: base64.b64decode(value) for key, value in data.items()}

    plane.helm("install", "phosdia", CHART, "--namespace", plane.add_namespace("kept"))
    before = tokens()
    values = {"access": {"projects": [{"name": "trial"}, {"name": "guests", "roots": ["/data/guests"]}]}}
    plane.helm("upgrade", "phosdia", CHART, "--namespace=kept", values=values)
    after = tokens()
    assert [after[key] == before[key] for key in ("service-token", "token-trial")] == [True, True]
    assert len(set(after.values())) == 4
    assert yaml.safe_load(after["access.yaml"])["projects"]["guests"] == {
        "tokens": ["sha256:" + hashlib.sha256(after["token-guests"]).hexdigest()],
        "roots": ["/data/guests"],
    }
    plane.helm("uninstall", "phosdia", "--namespace=kept")
    assert plane.call("GET", "/api/v1/namespaces/kept/persistentvolumeclaims/phosdia-store")


def test_the_accounts_may_do_no_more_than_they_need(plane):
    def rights(account, namespace):
        user = f"system:serviceaccount:rights:{account}"
        table = plane.kubectl("auth", "can-i", "--list", "--as", user, "--namespace", namespace).stdout
        return {" ".join(line.split()) for line in table.splitlines()}

    plane.helm("install", "phosdia", CHART, "--namespace", plane.add_namespace("rights"))
    anyones = rights("default", "rights")
    assert rights("phosdia-coordinator", "rights") - anyones == {
        "jobs.batch [] [] [create list delete]",
        "pods [] [] [list]",
    }
    assert rights("phosdia-worker", "rights") == rights("phosdia-coordinator", "default") == anyones
