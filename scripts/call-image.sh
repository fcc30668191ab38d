#!/usr/bin/env bash
# The last step of check-image.sh, which gives it mount and network namespaces of its own. It runs an unpacked image
# as an engine would: as process 1, with the image's user, variables and entry point, on a read-only root.
set -euo pipefail
root=$1
description=$2

setting() { node -p "[require(process.argv[1]).OCIv1.config.$1].flat().join('\n')" "$description"; }
mapfile -t variables < <(setting Env)
mapfile -t entry_point < <(setting Entrypoint)
mapfile -t default_arguments < <(setting Cmd)
user=$(setting User)
home=$(setting WorkingDir)
enter=("$(command -v unshare)" --root "$root" --wd "$home" --setuid "${user%:*}" --setgid "${user#*:}")
inside() { env -i "${variables[@]}" "${enter[@]}" "$@"; }

passed=0
check() {
  "${@:2}" || { echo "FAILED: $1" >&2; exit 1; }
  echo "ok: $1"
  passed=$((passed + 1))
}
says() { [[ $("${@:2}" 2>&1) == *"$1"* ]]; }
get() { node -e 'fetch(process.argv[1]).then((r) => console.log(r.status), (e) => console.log(e.cause.code))' "$1"; }

signal() { kill "-$1" "$(ps -o pid= --ppid "$runner" | tr -d ' ')"; }
start() {
  env -i "${variables[@]}" "${enter[@]}" --pid --fork --mount-proc "${entry_point[@]}" "$@" &
  runner=$!
  trap 'signal KILL' EXIT
  for _ in $(seq 100); do
    says 200 get http://127.0.0.1:9464/readyz && return
    sleep 0.2
  done
  return 1
}
stop() {
  signal TERM
  timeout 15 tail --pid "$runner" -f /dev/null && trap - EXIT && wait "$runner"
}

ip link set lo up
mount --bind "$root" "$root"
mount --rbind /dev "$root/dev"
mount -t tmpfs -o mode=755 config "$root/mnt"
cp examples/sample.ldif "$root/mnt"
echo '{ data_dir: /var/lib/ditcache, cache: { levels: [{ name: all, type: disk, persistent: true }] } }' \
  >"$root/mnt/ditcache.yaml"
chmod 644 "$root"/mnt/*
mount -o remount,bind,ro "$root"

check "the user is not root" test "$(inside id -u)" -gt 0
check "the root file system is read-only" says "Read-only file system" inside touch /tmp/file
for name in $(node -p 'Object.entries(require("./package-lock.json").packages)
    .filter(([, { dev }]) => dev).map(([path]) => path).join(" ")') src; do
  [ ! -e "$root$home/$name" ] || extras+=" $name"
done
check "it holds no sources or development packages${extras:-}" test -z "${extras:-}"

check "it gets ready with no arguments and no volume" start "${default_arguments[@]}"
# 127.0.0.2 stands for the pod's address: only a listener on all addresses answers there.
check "HTTP is open to the pod" says 200 get http://127.0.0.2:9464/metrics
check "gRPC is not" says ECONNREFUSED get http://127.0.0.2:50051
check "SIGTERM ends it with status 0" stop

mount -t tmpfs -o "uid=${user%:*},mode=700" data "$root/var/lib/ditcache"
ada=uid=ada,ou=people,dc=example,dc=com
check "it gets ready with a disk level on a volume" start serve --config /mnt/ditcache.yaml
check "ditcache load fills it" inside ditcache load /mnt/sample.ldif
check "ditcache get reads an entry" says "cn: Ada Lovelace" inside ditcache get "$ada"
check "it stops" stop
check "it starts again" start serve --config /mnt/ditcache.yaml
check "the entry is still there" says "cn: Ada Lovelace" inside ditcache get "$ada"
check "it stops again" stop

echo "Node.js $(inside node --version); $(du -sm "$root$home" | cut -f1) MiB on top of the base"
echo "$passed passed, 0 failed"
