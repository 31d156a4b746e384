#!/usr/bin/env bash
# Trains every run behind docs/champion.md. Finished runs are skipped and stopped ones continued.
set -euo pipefail
cd "$(dirname "$0")/runs"
shared=(--bfloat16 --resume --checkpoint-every 1e7)

full() { footsies train champion "${shared[@]}" --eval-every 5e6 --eval-games 128 --out "$@"; }
explore() { footsies exploit "$1" --attacker explorer "${shared[@]}" --out "${1#./}-explorer" "${@:2}"; }
short() {
    footsies train champion "${shared[@]}" --total-timesteps 15e6 --eval-games 0 --out "$@"
    explore "./$1" --total-timesteps 6e6 --eval-games 0
}

full champion
footsies exploit ./champion "${shared[@]}" --seed 1000 --eval-games 96 --out champion-response
# The stored run is of a script without this flag, so a new one draws other random numbers.
[ -d no-ambush ] || full no-ambush --ambush-gaps 0 0 --learning-rate 1.5e-3
for victim in ./champion ./no-ambush ppo ppo-sched emagnet pfsp; do
    explore "$victim" --eval-every 2.5e6
done

short short-all
short short-no-memory --no-memory
short short-no-starts --exploring-starts 0
short short-no-scripts --scripted-share 0
short short-no-cost --timeout-cost 0
short short-low-entropy --entropy-coef 0.04 --final-entropy-coef 0.01
