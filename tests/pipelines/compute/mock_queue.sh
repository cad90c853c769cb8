#!/bin/bash
# sbatch, squeue, scancel, qsub, qstat or qdel, by the name that it is called by. Jobs run on this
# machine, and are numbered from 101. $MOCK is a folder, where these files change what happens:
#   dies.ID   the job ends before its script starts      waits.ID   it stays in the queue
#   full.ID   it is refused                              down       the queue does not answer
alive() { [ ! -e "$MOCK/ended.$1" ] && [ -e "$MOCK/script.$1" ]; }
command=$(basename "$0")
case $command in
sbatch | qsub)
    id=$((101 + $(find "$MOCK" -name 'script.*' | wc -l)))
    [ -e "$MOCK/full.$id" ] && { echo "$command: error: QOSMaxSubmitJobPerUserLimit" >&2; exit 1; }
    cp "$1" "$MOCK/script.$id"
    echo "Project 4711 has used 80 of 100 hours. Maintenance on"
    echo "2031.01.15"
    if [ "$command" = sbatch ]; then
        log=$PWD/slurm-$id.out
        echo "Submitted batch job $id"
    else
        log=$PWD/bstats.e$id
        echo "$id.pbs01"
        cd "$MOCK"
    fi
    echo "Tickets: extension 22"
    if [ -e "$MOCK/dies.$id" ]; then
        echo "python: No such file or directory" > "$log"
        touch "$MOCK/ended.$id"
    elif [ ! -e "$MOCK/waits.$id" ]; then
        set -m
        (bash "$MOCK/script.$id"; touch "$MOCK/ended.$id") > "$log" 2>&1 < /dev/null &
        echo $! > "$MOCK/pid.$id"
    fi ;;
scancel | qdel)
    echo "$1" >> "$MOCK/cancelled"
    if alive "$1" && [ -e "$MOCK/pid.$1" ]; then kill -9 -- "-$(cat "$MOCK/pid.$1")"; fi
    touch "$MOCK/ended.$1" ;;
squeue)
    [ -e "$MOCK/down" ] && { echo "slurm_load_jobs error: Socket timed out" >&2; exit 1; }
    ids=${*: -1}
    for id in ${ids//,/ }; do
        if ! alive "$id"; then
            [ "$id" = "$ids" ] && { echo "error: Invalid job id specified" >&2; exit 1; }
        elif [ -e "$MOCK/waits.$id" ]; then echo "$id PENDING Priority"
        else echo "$id RUNNING None"; fi
    done
    exit 0 ;;
qstat)
    [ -e "$MOCK/down" ] && { echo "qstat: cannot connect to server pbs01" >&2; exit 2; }
    status=0
    echo "Job id     Name    User  Time Use S Queue"
    echo "---------  ------  ----  -------- - -----"
    for id; do
        if alive "$id"; then echo "$id.pbs01  bstats  me    0        Q workq           "
        else echo "qstat: $id.pbs01 Job has finished, use -x or -H" >&2; status=35; fi
    done
    exit $status ;;
esac
