#!/bin/sh
# Prints a Python 3.12 or later. On an older one pip would quietly pick PyMC 5.

offer() {
    if "$1" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 12))' >/dev/null 2>&1; then
        echo "$1"
        exit 0
    fi
}

for name in "${PYTHON:-python3}" python3.13 python3.12 python3.14 python; do
    offer "$name"
done
root=$(pyenv root 2>/dev/null) || root=${PYENV_ROOT:-$HOME/.pyenv}
for path in "$root"/versions/3.13*/bin/python "$root"/versions/3.1[2-9]*/bin/python; do
    offer "$path"
done
if command -v uv >/dev/null 2>&1; then
    offer "$(uv python find '>=3.12' 2>/dev/null)"
fi
cat >&2 <<'TEXT'
bnp_ecology needs Python 3.12 or later, with its venv module, and none was found.
Install one with "uv python install 3.13", with "pyenv install 3.13" or from python.org,
or name the one that you have: make PYTHON=/path/to/python
TEXT
exit 1
