#!/usr/bin/env bash
# Builds the Dockerfile and calls the result, with no container engine and no image registry. The base is a stand-in:
# a minimal Debian, the Node.js release that the Dockerfile names, and the host's npm.
# Needs root, and Debian's buildah, debootstrap, iproute2 and procps.
set -euo pipefail
cd "$(dirname "$0")/.."

[ "$(id -u)" = 0 ] || { echo "check-image: run this as root" >&2; exit 2; }
for tool in buildah debootstrap ip ps; do
  command -v "$tool" >/dev/null ||
    { echo "check-image: $tool is missing; apt-get install buildah debootstrap iproute2 procps" >&2; exit 2; }
done

work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
buildah() { command buildah --root "$work/storage" --runroot "$work/run" --storage-driver vfs "$@"; }
step() { printf '\n== %s\n' "$*"; }

step "A stand-in base"
base=$(buildah from scratch)
root=$(buildah mount "$base")
# In a mount namespace, so that a failure leaves nothing mounted.
unshare --mount debootstrap --variant=minbase --include=libatomic1 bookworm "$root" >"$work/debootstrap.log" ||
  { tail "$work/debootstrap.log" >&2; exit 1; }
rm "$root"/var/cache/apt/archives/*.deb

major=$(sed -n 's/^ARG BASE_IMAGE=node:\([0-9]*\).*/\1/p' Dockerfile)
binary=node-linux-$(node -p process.arch)
npm install --prefix "$work/node" --ignore-scripts --no-audit --no-fund "$binary@$major"
install "$work/node/node_modules/$binary/bin/node" "$root/usr/local/bin/node"
cp -r "$(dirname "$(readlink -f "$(command -v npm)")")/.." "$root/usr/local/lib/npm"
ln -s ../lib/npm/bin/npm-cli.js "$root/usr/local/bin/npm"
buildah config --env PATH=/usr/local/bin:/usr/bin:/bin "$base"
# npm in the build must trust the authorities that npm on the host does.
if [ -n "${NODE_EXTRA_CA_CERTS:-}" ]; then
  install -m 644 "$NODE_EXTRA_CA_CERTS" "$root/etc/extra-ca.pem"
  buildah config --env NODE_EXTRA_CA_CERTS=/etc/extra-ca.pem "$base"
fi
buildah commit --quiet --rm "$base" localhost/stand-in

step "The Dockerfile"
buildah build --isolation chroot --pull-never --build-arg BASE_IMAGE=localhost/stand-in --tag localhost/ditcache .

step "The image"
root=$(buildah mount "$(buildah from --pull-never localhost/ditcache)")
buildah inspect --type image localhost/ditcache >"$work/image.json"
unshare --mount --net bash scripts/call-image.sh "$root" "$work/image.json"
