#!/bin/sh
# Submits a job array for each round. The arguments are further flags of relcore ask.
while
    relcore ask bar.toml --journal bar.journal --csv todo.csv --set batch=16 "$@"
    status=$?
    [ $status -eq 4 ]
do
    mkdir -p done
    sbatch --wait --array="1-$(($(wc -l <todo.csv) - 1))" job.sh || exit
    relcore tell bar.toml --journal bar.journal done/*.csv || exit
    rm -r done
done
exit $status
