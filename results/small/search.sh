#!/bin/sh
# The search behind the table in docs/small-game.md: five strengths of each algorithm's regulariser.
set -e
search() { footsies search "$@" --small --preset quick --total-timesteps 4e6 --gamma 0.99 --max-t 300 --out "searches/small/$1"; }

search ppo --final-entropy-coef None --vary entropy-coef 0.025 0.05 0.1 0.2 0.4
search ppo-sched --vary entropy-coef 0.05 0.1 0.2 0.4 0.8
search emagnet --vary magnet-coef 0.05 0.15 0.5 1.5 5
search pfsp --vary entropy-coef 0.05 0.1 0.2 0.4 0.8
search mmd --entropy-coef 0.2 --vary final-entropy-coef 0.025 0.05 0.1 0.2 0.4
search rnad --vary eta 0.005 0.015 0.05 0.15 0.5
