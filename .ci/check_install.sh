#!/usr/bin/env bash
# Install the last commit outside the checkout, from git and from a wheel, and run the demo there.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
# So that nothing comes from a ROS installation or from another environment.
unset PYTHONPATH LD_LIBRARY_PATH _ROS_WHEELS_BOOTSTRAP_COMPLETE
export ROS_DOMAIN_ID=${ROS_DOMAIN_ID:-48}

pip() { venv/bin/python -m pip --quiet --disable-pip-version-check "$@"; }

demo_says() {
  rm -f skf_sim.png
  venv/bin/skf sim --duration 3 | tee summary.txt
  grep -q "$1" summary.txt
  grep -Eq "Truth inside the 99 % region +100.0 %" summary.txt
  test -s skf_sim.png
}

"${PYTHON:-python3}" -m venv venv
pip install "git+file://$checkout"
demo_says "ROS 2 is not available"

pip uninstall --yes skf_ros
pip wheel --no-deps "git+file://$checkout"
pip install "$(echo skf_ros-*.whl)[ros]"
if [ "$(uname -sm)" = "Linux x86_64" ]; then
  demo_says "over DDS"
else
  demo_says "in one process"
fi
