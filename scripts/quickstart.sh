#!/usr/bin/env bash
# Install the package from wheels into .venv and run an example into results/.
set -euo pipefail
cd "$(dirname "$0")/.."
python3 -m venv .venv
.venv/bin/pip install --quiet --prefer-binary --editable .
.venv/bin/eadams run docs/examples/two_materials.toml --out results/two_materials --overwrite
