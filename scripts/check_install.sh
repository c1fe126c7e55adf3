#!/usr/bin/env bash
# Installs the last commit as a user would, from a wheel and then from a git URL, into a new
# environment outside the checkout. From each, every trading experiment trains and decides a day.
# The environment has only the dependencies that pyproject.toml declares, at their pinned versions.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH

"${PYTHON:-python3}" -m venv venv
pip=(venv/bin/python -m pip --quiet)
git clone --quiet "$checkout" source
"${pip[@]}" wheel --no-deps ./source
rm -rf source

experiments=(battery_day_ahead battery_real_time battery_reserves battery_markets farm_day_ahead farm_with_battery)
for package in ./dfl_energy-*.whl "git+file://$checkout"; do
  "${pip[@]}" install --no-compile --constraint "$checkout/requirements.txt" "$package"
  for experiment in "${experiments[@]}"; do
    echo "== $experiment, from $package"
    venv/bin/dfl train experiment="$experiment" data.source.days=60 trainer.max_epochs=1 output_dir=run
    test -s run/report.html
    venv/bin/dfl predict run --day 2021-03-01 --out orders.csv
    test -s orders.csv
    rm -rf run orders.csv
  done
  "${pip[@]}" uninstall --yes dfl-energy
done
echo "Both installs ran all ${#experiments[@]} trading experiments."
