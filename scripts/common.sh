# shellcheck shell=bash
# Sourced by the other scripts.

set -euo pipefail

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# Outside the checkout, so that a fresh clone reuses third-party builds and tools.
BUILD_CACHE=${STEPWELL_BUILD_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/stepwell-build}
export ROOT BUILD_CACHE

say() { printf '%s\n' "$*" >&2; }

die() {
  say "error: $*"
  exit 1
}

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo -n "$@"; fi
}

# Installs the Debian packages that are missing, or names them where it cannot.
need_packages() {
  local package missing=()
  for package in "$@"; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
  done
  [ ${#missing[@]} = 0 ] && return
  if ! command -v apt-get >/dev/null || ! as_root true 2>/dev/null; then
    die "install these packages, or your system's equivalents, and run again: ${missing[*]}"
  fi
  as_root apt-get update -qq >&2
  as_root env DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=600 install -qq -y \
    --no-install-recommends "${missing[@]}" >&2
}

need_java() {
  command -v javac >/dev/null || need_packages openjdk-17-jdk-headless
  command -v mvn >/dev/null || need_packages maven
}

# Usage: copy_jars POM FOLDER
copy_jars() {
  mvn --quiet --batch-mode --file "$1" org.apache.maven.plugins:maven-dependency-plugin:2.8:copy-dependencies \
    -DoutputDirectory="$2" -DmarkersDirectory="$BUILD_CACHE/maven-markers" >&2
}

# Cargo judges the checkout's own crates by file times, which say nothing across checkouts.
# Usage: claim_target_dir TARGET_DIR MANIFEST
claim_target_dir() {
  local owner=$1/checkout name
  mkdir -p "$1"
  [ "$(cat "$owner" 2>/dev/null)" = "$ROOT" ] && return
  for name in $(cargo tree --manifest-path "$2" --workspace --prefix none | awk '/ \(\// { print $1 }' | sort -u); do
    find "$1" -maxdepth 4 -type d -regex ".*/\.fingerprint/$name-[0-9a-f]*" -prune -exec rm -rf {} +
  done
  printf '%s\n' "$ROOT" >"$owner"
}
