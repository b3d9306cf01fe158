#!/usr/bin/env bash
# Install the package from wheels into .venv, and run the first example in results/quickstart.
set -euo pipefail
cd "$(dirname "$0")/.."
python3 -m venv .venv
.venv/bin/pip install --quiet --prefer-binary --editable .

eadams=.venv/bin/eadams
folder=results/quickstart
# After a first time the case stays as it is, since it may have been edited.
[ -e "$folder/plate.toml" ] || "$eadams" example plate --out "$folder"
"$eadams" check "$folder/plate.toml" --out "$folder"
"$eadams" run "$folder/plate.toml" --out "$folder/plate" --overwrite
