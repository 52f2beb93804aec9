#!/bin/sh
# install-python.sh RELEASE LIBRARIES WHEELHOUSE: installs release.zip. A run that is cut off leaves no RELEASE.
set -eu
umask 022
cd /opt/wattmesh
release=$PWD/$1 libraries=$PWD/$2 wheelhouse=$3 draft=$PWD/draft

rm -rf "$draft"
python3 -m zipfile -e release.zip "$draft"

if [ ! -e "$libraries/complete" ]; then
  set --
  [ -z "$wheelhouse" ] || set -- --no-index --find-links "$wheelhouse"
  python3 -m venv --clear "$libraries"
  # /tmp may be in memory, and too small for SciPy.
  TMPDIR=/var/tmp "$libraries/bin/python" -m pip install --quiet --disable-pip-version-check --no-cache-dir \
    --no-compile --prefer-binary "$@" --constraint "$draft/constraints.txt" --requirement "$draft/requirements.txt"
  sync --file-system "$libraries"
  touch "$libraries/complete"
fi

# Proves the installation, and compiles the part of it that is used: the services cannot write here.
PYTHONPATH=$draft "$libraries/bin/python" -P -c \
  'import cvxpy, wattmesh.cli, wattmesh.aggregator.service, wattmesh_agent.service.agent'

mkdir "$draft/bin"
printf '#!/bin/sh\nPYTHONPATH=%s exec %s/bin/python -P "$@"\n' "$release" "$libraries" >"$draft/bin/python"
printf '#!/bin/sh\nexec %s/bin/python -m wattmesh "$@"\n' "$release" >"$draft/bin/wattmesh"
chmod 755 "$draft"/bin/*
sync --file-system "$draft"
mv "$draft" "$release"
rm release.zip
