# Needs the KubeRay operator and the secret `closure-study`. docs/cluster.md explains its use.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: closure-study
resources: [namespace.yaml, settings.yaml, postgres.yaml, s3.yaml, mlflow.yaml, ray.yaml]
images:
  # Put your registry before `newName`.
  - {name: closure-study, newName: closure-study}
