#!/usr/bin/env bash
# Runs the commands that stand in docs/tutorial.md, in a folder of their own: tutorial.sh [FOLDER]
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
folder=${1:-$root/results/tutorial}
"$root/scripts/debian-packages.sh" quantum-espresso quantum-espresso-data wannier90

export PATH=$root/.venv/bin:$PATH OMP_NUM_THREADS=1
export ESPRESSO_PSEUDO=${ESPRESSO_PSEUDO:-/usr/share/espresso/pseudo}
mkdir -p "$folder"
cp "$root"/inputs/tutorial/* "$folder"
sed -n '/^## 1/,$p' "$root/docs/tutorial.md" | sed -n '/^```sh$/,/^```$/{/^```/!p}' > "$folder/steps.sh"
cd "$folder"
bash -ex steps.sh < /dev/null
echo "The results are in $folder: hbn.png, and hbn.csv with χ⁽²⁾ in pm/V."
