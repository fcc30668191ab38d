# An application with ditcache beside it. docs/deploy.md says how to create the two Secrets that it needs.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - deployment.yaml

# The name gets a hash of the file, so any change to it replaces the pods.
configMapGenerator:
  - name: ditcache
    files:
      - ditcache.yaml

images:
  - name: ditcache
    newName: registry.example.com/ditcache
    newTag: 0.1.0
  - name: app
    newName: registry.example.com/app
    newTag: 1.0.0
