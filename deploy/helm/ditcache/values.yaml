# docs/deploy.md explains these values.

# "service" runs a Deployment and a Service. "sidecar" makes only the ConfigMap, for a chart that includes the templates
# "ditcache.container" and "ditcache.volumes" in a pod of its own.
mode: service

image:
  # No image is published, so name the one that you have built.
  repository: ""
  # Empty: the chart's appVersion.
  tag: ""
imagePullSecrets: []

# The configuration file. The chart adds the addresses, data_dir, and the paths of the Secrets below.
config: {}

# The names of Secrets that you create, so that no password passes through Helm.
secrets:
  # Has the keys "token" and "admin-token". A service needs it.
  tokens: ""
  # Has the key "password", for upstream.bind_dn.
  ldap: ""
  # Has the key "password", for Redis.
  redis: ""
  # Of the type kubernetes.io/tls, for the sidecar's own ports.
  tls: ""

# More files beside the configuration file, by name, such as the certificate that upstream.ca_file names.
files: {}

# The volume for disk levels. Keep it above twice their max_size plus 100 MiB.
dataVolume:
  emptyDir:
    sizeLimit: 4Gi

# The sidecar reads the memory limit from its cgroup. A CPU limit would pause every caller when it throttles.
resources:
  requests: { cpu: 250m, memory: 512Mi }
  limits: { memory: 512Mi }

# How long a disk restore or a first mirror may take.
startupSeconds: 300

# The rest applies only to a service.
replicas: 2
# Also serves the LDAP listener, over TLS on port 636 of the Service. It needs secrets.tls.
ldaps: false
nodeSelector: {}
tolerations: []
affinity: {}
