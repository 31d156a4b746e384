#!/usr/bin/env bash
# Trains the runs that each differ from one of results/paper in a single setting.
# Finished runs are skipped and stopped ones continued.
set -euo pipefail
cd "$(dirname "$0")"
shared=(--resume --eval-games 96)

footsies train ppo "${shared[@]}" --out ppo-0-float32
footsies train emagnet "${shared[@]}" --bfloat16 --magnet-update epoch --out emagnet-0-epoch
footsies exploit emagnet-0-epoch "${shared[@]}" --bfloat16 --seed 1000 --out emagnet-0-epoch-response
for seed in 0 1 2; do
  python raw_advantages.py "${shared[@]}" --bfloat16 --seed "$seed" --out "ppo-$seed-raw"
done
