#!/bin/sh
# Installs Home Assistant into the folder $2, with the uv at $1. It needs Python 3.13, whatever runs Wattmesh.
set -eu
for python in "${HOME_ASSISTANT_PYTHON:-}" python3.13 python3 \
  "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.13*/bin/python "$("$1" python dir)"/cpython-3.13*/bin/python; do
  if "$python" -c 'import sys; sys.exit(sys.version_info[:2] != (3, 13))' 2>/dev/null; then
    echo "Installing Home Assistant into $2" >&2
    "$1" venv --quiet --clear --python "$("$python" -c 'import sys; print(sys.executable)')" "$2"
    exec "$1" pip install --quiet --no-deps --python "$2/bin/python" --requirements "$(dirname "$0")/requirements.txt"
  fi
done
echo "Home Assistant needs Python 3.13. Install it with pyenv or uv, or name it in HOME_ASSISTANT_PYTHON." >&2
exit 1
