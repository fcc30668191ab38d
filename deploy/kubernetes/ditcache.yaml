data_dir: /var/lib/ditcache

auth:
  token_file: /etc/ditcache/tokens/token
  admin_token_file: /etc/ditcache/tokens/admin-token

upstream:
  urls: [ldaps://ldap1.example.com, ldaps://ldap2.example.com]
  base_dn: dc=example,dc=com
  bind_dn: cn=reader,dc=example,dc=com
  bind_password_file: /etc/ditcache/ldap/password
  stale_if_error: 1h

cache:
  levels:
    - name: groups
      max_size: 128MiB
      include_filters: ["(objectClass=groupOfNames)"]
    # Persistent, so that a sidecar that restarts while the directory is down still has answers.
    - name: rest
      type: disk
      max_size: 1GiB
      persistent: true
