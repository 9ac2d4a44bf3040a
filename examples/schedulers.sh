#!/bin/sh
# Four schedulers on skewed demand, in virtual time. Writes schedulers.svg and schedulers.csv.
set -eu
here=$(dirname "$0")

optiq simulate "$here/schedulers.toml" \
    --workload skewed --packet-size 1472 --duration 30ms \
    --sweep load=0.3:0.9:0.1 --sweep scheduler=greedy,refined,solstice,eclipse \
    --csv schedulers.csv --plot schedulers.svg
echo "wrote schedulers.svg and schedulers.csv"
