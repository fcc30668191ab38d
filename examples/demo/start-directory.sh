#!/bin/sh
# Runs OpenLDAP on loopback with the sample directory. Usage: start-directory.sh EMPTY-FOLDER PORT
set -eu
here=$(cd "$(dirname "$0")" && pwd)
PATH=$PATH:/usr/sbin
cd "$1"
slapadd -q -w -f "$here/slapd.conf" -l "$here/../sample.ldif"
slapd -T modify -q -w -f "$here/slapd.conf" -l "$here/accounts.ldif"
exec slapd -d none -f "$here/slapd.conf" -h "ldap://127.0.0.1:$2"
