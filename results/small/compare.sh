#!/bin/sh
# Five seeds of each algorithm in the small game, with the setting that search.sh chose.
set -e
train() {
    footsies train "$@" --small --preset quick --total-timesteps 16e6 --gamma 0.99 --max-t 300 \
        --seeds 5 --keep-policies --eval-every 2e6 --eval-games 0 --resume --out "runs/small-game/$1"
}

train ppo --final-entropy-coef None --entropy-coef 0.2
train ppo-sched --entropy-coef 0.4
train emagnet --magnet-coef 1.5
train pfsp --entropy-coef 0.8
train mmd --entropy-coef 0.2 --final-entropy-coef 0.025
train rnad --eta 0.15
footsies compare runs/small-game/* --max-t 300 --out comparison
