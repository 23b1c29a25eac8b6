#!/usr/bin/env bash
# Builds the wheel, and runs a small job from it in a clean venv: current NumPy, the mpich wheel,
# a serial h5py and no PETSc. With a mesh size as argument, the job is that large. Then does the
# same with a wheel that was built with no compiler.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

.venv/bin/python -m build --wheel --outdir "$scratch" . > /dev/null
CC=false .venv/bin/python -m build --wheel --outdir "$scratch/pure" . > /dev/null
.venv/bin/python -m venv "$scratch/venv"
cd "$scratch"
venv/bin/pip install --quiet "$(echo ./*-py3-none-linux_*.whl)[mpich]"
export PATH=$scratch/venv/bin:$PATH UCX_TLS=self,sm

hpcexciton doctor
hpcexciton init hbn-pseudopotential > hbn.toml
mpiexec -n 2 hpcexciton run hbn.toml --set "mesh.size=${1:-24}" | tee summary.txt
grep -q "Eigensolver: Davidson alone" summary.txt
grep -q "ranks write in turn" summary.txt
grep -q "Products: compiled" summary.txt
pip install --quiet --force-reinstall --no-deps pure/*-py3-none-any.whl
mpiexec -n 2 hpcexciton run hbn.toml --set "mesh.size=${1:-24}" -o pure.h5 > summary.txt
grep -q "Products: NumPy" summary.txt
hpcexciton plot hbn.h5
hpcexciton export hbn.h5
python - << 'PYTHON'
import numpy
import hpcexciton

results = hpcexciton.load("hbn.h5")
assert results.converged and results.attributes["ranks"] == 2
assert abs(results.exciton_energy[:2] - 5.95).max() < 0.005, results.exciton_energy
compiled, pure = (r.conductivity("shg", "B", "xxx") for r in (results, hpcexciton.load("pure.h5")))
assert abs(compiled - pure).max() < 2e-3 * abs(pure).max()
norms = numpy.linalg.norm(results["/excitons/wavefunction"].reshape(8, -1), axis=1)
assert numpy.allclose(norms, 1), norms
print(f"The wheel works with NumPy {numpy.__version__}.")
PYTHON
