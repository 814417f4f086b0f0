#!/usr/bin/env bash
# Makes a release, and installs wbgen in each way that the README names. `scripts/test packages` runs it.
set -euxo pipefail
cd "$(dirname "$0")/.."
oldest_debian=${OLDEST_DEBIAN:-bullseye}
scripts/release
(cd target/dist && sha256sum --check SHA256SUMS)
commit=$(git rev-parse --short=7 HEAD)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

rpm --root "$work/rpm" --install --nodeps target/dist/*."$(uname -m)".rpm
[[ $("$work/rpm/usr/bin/wbgen" --version) == *"($commit"* ]]
[[ -s $work/rpm/usr/share/man/man1/wbgen.1.gz && -s $work/rpm/usr/share/doc/wbgen/LICENSE-OTHERS ]]

for archive in target/dist/*-aarch64-linux.tar.gz; do
  [[ -e $archive && $(uname -m) != aarch64 ]] || continue
  scripts/install-missing qemu-aarch64-static:qemu-user-static /usr/aarch64-linux-gnu/lib/libc.so.6:libc6-arm64-cross
  tar -xf "$archive" -C "$work" --one-top-level=aarch64 --strip-components 1
  scripts/with-private-network qemu-aarch64-static -L /usr/aarch64-linux-gnu "$work/aarch64/bin/wbgen" \
    --rate 500 --files 200 --duration 2s --verify --tls --json "$work/aarch64.json" || test $? = 3
  python3 -c 'import json, sys; assert json.load(sys.stdin)["trials"][0]["counts"]["ok"] == 1000' <"$work/aarch64.json"
done

debootstrap --variant=minbase "$oldest_debian" "$work/debian" >/dev/null
cp target/dist/*_"$(dpkg --print-architecture)".deb "$work/debian/wbgen.deb"
# Exit code 3 is a verdict on a busy machine.
scripts/with-private-network chroot "$work/debian" sh -exc '
  mount -t proc proc /proc
  dpkg --install wbgen.deb
  test -s /usr/share/man/man1/wbgen.1.gz -a -s /usr/share/bash-completion/completions/wbgen
  wbgen --rate 12000 --mix spec97 --duration 3s || test $? = 3
  wbgen job acceptance --quick --html report.html --json report.json || test $? = 3'
grep -q '"status": *"finished"' "$work/debian/report.json"

cargo package --locked --no-verify
tar -xf target/package/wbgen-*.crate -C "$work"
for source in "--git=file://$PWD" "--path=$(echo "$work"/wbgen-*)"; do
  # Unoptimised, since only its files and its commit are in question.
  cargo install --locked --force --root "$work" --target-dir target/quick "$source" \
    --config profile.release.opt-level=0 --config profile.release.package.wbgen.opt-level=0 wbgen
  [[ $("$work/bin/wbgen" --version) == *"($commit)" ]]
done
