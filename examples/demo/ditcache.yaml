# yaml-language-server: $schema=../../config.schema.json
upstream:
  urls: [ldap://127.0.0.1:3389]
  base_dn: dc=example,dc=com
  bind_dn: cn=reader,dc=example,dc=com
  bind_password_file: password
