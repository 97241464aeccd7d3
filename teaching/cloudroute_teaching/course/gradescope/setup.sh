#!/usr/bin/env bash
# Gradescope runs this once, as root, when it builds the image.
set -euo pipefail
top=${AUTOGRADER:-/autograder}
cd "$top"
umask 022

if ! python3 -m pip --version || ! ldconfig -p | grep libseccomp; then
    apt-get update
    DEBIAN_FRONTEND=noninteractive apt-get install -y python3-pip libseccomp2
fi
# The image's own Python may be too old, and uv then fetches the right one.
python3 -m pip install --quiet --target uv uv
export UV_PYTHON_INSTALL_DIR=$top/python UV_NO_CACHE=1
uv/bin/uv venv --python "$(cat source/python-version)" venv
uv/bin/uv pip install --python venv/bin/python --compile-bytecode --requirements source/requirements.txt

# Marking our own solutions compiles the solvers, and stops the build if anything is amiss.
chmod 700 source
mkdir -p trial/results
ln -s ../source trial/source
cp -r source/cloudroute_teaching/course/assignments/"$(grep -o '[0-9]-[a-z-]*' source/assignment.json)" \
    trial/submission
echo '{}' >trial/submission_metadata.json
ln -s ../venv trial/venv
AUTOGRADER=$top/trial bash source/run_autograder
grep '^{"score": 100' trial/results/results.json
rm -r trial uv
