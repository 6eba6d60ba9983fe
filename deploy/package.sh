#!/usr/bin/env bash
# Makes a .deb in dist/ from bin/tiercache, for this machine's architecture. Run it by `make package`.
# NFPM names an installed nfpm, and PACKAGE_MAINTAINER fills the field of that name.
set -euo pipefail
cd "$(dirname "$0")/.."

if ! version=$(bin/tiercache version); then
  echo "package.sh: bin/tiercache must be built, and for this machine: run make package" >&2
  exit 1
fi
PACKAGE_ARCH=$(go env GOHOSTARCH)
export PACKAGE_ARCH PACKAGE_VERSION=${version#tiercache }
export PACKAGE_MAINTAINER=${PACKAGE_MAINTAINER:-tiercache}

mkdir -p dist/completions dist/man
trap 'rm -rf dist/completions dist/man' EXIT
for shell in bash zsh fish; do
  bin/tiercache completion "$shell" >"dist/completions/$shell"
done
bin/tiercache man dist/man
gzip -9nf dist/man/*.1

nfpm=(go run github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0)
if [[ -n ${NFPM:-} ]]; then
  nfpm=("$NFPM")
fi
"${nfpm[@]}" package --config deploy/debian/nfpm.yaml --packager deb --target dist/
