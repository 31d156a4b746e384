#!/bin/sh
# The search behind the `benchmark` presets: eight short runs of each algorithm.
# A short run moves its averages eight times as fast, and PSRO's has fewer responses.
set -e
search() { footsies search "$@" --vary gamma 0.98 0.995; }

search ppo --vary entropy-coef 0.01 0.02 0.04 0.08
search ppo-rnn --vary entropy-coef 0.02 0.05 --vary learning-rate 0.002 0.005
search emagnet --magnet-rate 0.0008 --vary magnet-coef 0.055 0.15 --vary learning-rate 0.002 0.005
search mmd --vary final-entropy-coef 0.005 0.02 --vary step-kl-coef 0.05 0.5
search rnad --target-rate 0.008 --vary eta 0.005 0.015 --vary logit-limit 2 5
search psro --responses 4 --vary entropy-coef 0.01 0.03 --vary final-entropy-coef 0.003 0.01
