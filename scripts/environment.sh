# Sourced by the other scripts: gets uv and Python 3.14, and builds the environments in .tools/.
# shellcheck shell=bash

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
cd "$root" || exit
tools=$root/.tools
export PATH=$tools/uv/bin:$PATH
# Compiling Home Assistant anew at every start would double the time of the tests.
unset PYTHONDONTWRITEBYTECODE
export PYTHONPYCACHEPREFIX=$tools/bytecode

apt_install() {
  local sudo=()
  ((EUID == 0)) || sudo=(sudo)
  if ! command -v apt-get >/dev/null; then
    echo "Please install: $*" >&2
    return 1
  fi
  echo "Installing $*" >&2
  "${sudo[@]}" apt-get update -qq >&2
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

# need COMMAND [PACKAGE...]
need() {
  command -v "$1" >/dev/null || [[ -x /usr/sbin/$1 ]] || apt_install "${2:-$1}" "${@:3}"
}

need_uv() {
  # Dependency groups need a recent one.
  uv pip install --help 2>/dev/null | grep -e --group >/dev/null && return
  python3 -c 'import ensurepip' 2>/dev/null || apt_install python3 python3-venv ca-certificates
  python3 -m venv "$tools/uv"
  "$tools/uv/bin/pip" install --quiet uv
  hash -r
}

debian_mirror() {
  cat /etc/apt/sources.list.d/debian.sources /etc/apt/sources.list 2>/dev/null |
    awk '$1 == "URIs:" || $1 == "deb" { for (i = 2; i <= NF; i++) if ($i ~ /:\//) { print $i; exit } }'
}

# Unpacks Python 3.14 from Debian's next release, without touching the system's packages.
unpack_debian_python() {
  local target=$tools/python state=$tools/apt triplet package
  triplet=$(uname -m)-linux-gnu
  need patchelf
  mkdir -p "$target" "$state"/{lists,archives}/partial
  : >"$state/status"
  echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $(debian_mirror) forky main" \
    >"$state/sources"
  local apt=(apt-get -qq -o "Dir::Etc::sourcelist=$state/sources" -o Dir::Etc::sourceparts=-
    -o "Dir::State::lists=$state/lists" -o "Dir::State::status=$state/status"
    -o "Dir::Cache=$state" -o "APT::Sandbox::User=$(id -un)" -o Debug::NoLocking=1)
  "${apt[@]}" update
  "${apt[@]}" install -y --download-only --no-install-recommends \
    python3.14 libpython3.14-dev libstdc++6
  for package in "$state"/archives/*.deb; do dpkg-deb --extract "$package" "$target"; done
  rm -r "$state"
  # It runs on the newer C library beside it, and extensions look for this header one level up.
  local libraries=$target/usr/lib/$triplet
  patchelf --force-rpath --set-rpath "$libraries" \
    --set-interpreter "$(echo "$libraries"/ld-linux-*.so.*)" "$target/usr/bin/python3.14"
  cp "$target/usr/include/$triplet/python3.14/pyconfig.h" "$target/usr/include/python3.14"
  touch "$target/ready"
}

find_python() {
  local wanted='>=3.14.2,<3.15'
  if [[ ! -e $tools/python/ready ]]; then
    uv python find --system --no-project "$wanted" 2>/dev/null && return
    if uv python install --no-bin 3.14 >/dev/null 2>&1; then
      uv python find --system --no-project "$wanted"
      return
    fi
    if [[ ! -e /etc/debian_version ]]; then
      echo "uv cannot download Python 3.14. Please install it and run this again." >&2
      return 1
    fi
    unpack_debian_python >&2
  fi
  echo "$tools/python/usr/bin/python3.14"
}

# environment GROUP: builds .tools/GROUP from that dependency group, unless it is up to date.
# With NEWEST=1, Home Assistant and its test harness are the newest releases, not the pinned ones.
environment() {
  local target=$tools/$1 stamp python
  # The folder is part of it, since an environment does not survive being moved.
  stamp=$(grep -h -e == pyproject.toml | cat - scripts/live/requirements.py | cksum)
  stamp+=" $root ${NEWEST:+$(date +%F)}"
  need_uv
  [[ $(cat "$target/stamp" 2>/dev/null) == "$stamp" ]] && return
  echo "Setting up the $1 environment; the first time takes a few minutes." >&2
  python=$(set -e && find_python)
  need c++ g++
  uv venv --quiet --clear --no-project --python "$python" "$target"
  uv pip install --quiet --python "$target" --group "$1"
  if [[ -n ${NEWEST:-} && $1 == test ]]; then
    uv pip install --quiet --python "$target" --upgrade pytest-homeassistant-custom-component \
      aioesphomeapi bleak-esphome gazetteer-matcher hassil home-assistant-intents
  elif [[ -n ${NEWEST:-} && $1 == live ]]; then
    uv pip install --quiet --python "$target" --upgrade homeassistant
  fi
  if [[ $1 == live ]]; then
    "$target/bin/python" -m scripts.live.requirements >"$target/requirements.txt"
    # uv splits the path of a constraints file at spaces, so that path is relative.
    uv pip install --quiet --python "$target" --requirement "$target/requirements.txt" \
      --constraint .tools/live/lib/*/site-packages/homeassistant/package_constraints.txt
  fi
  echo "$stamp" >"$target/stamp"
}
