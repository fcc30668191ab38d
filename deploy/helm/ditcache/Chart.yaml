apiVersion: v2
name: ditcache
description: A cache of LDAP entries, users and groups, as a shared service or as another chart's sidecar
version: 0.1.0
appVersion: 0.1.0
