# shellcheck shell=bash
if ((EUID == 0)); then act volume docker-volume; else act volume ceph; fi

volume_act() {
    heading "Docker: a volume in its tenant's pool, moved while a container writes to it"
    if ((EUID != 0)); then
        note "Skipped: mounting a volume needs root."
        return
    fi
    show tenantry tenant add apps/ledger
    show docker volume create -d tenantry -o tenant=apps/ledger -o size=1G -o weight=3 ledger
    note "A container appends a numbered line, and syncs it, twenty times a second."
    # shellcheck disable=SC2016 # the container's shell expands it
    docker run --detach --name writer --network none --volume ledger:/data busybox sh -ec '
        until [ -e /data/stop ]; do
            echo "$((n += 1)) $(cut -d " " -f 1 /proc/uptime)" >>/data/lines; sync /data/lines; sleep 0.05
        done' >/dev/null
    show tenantry volume ls
    show tenantry move apps/ledger apps-2
    show tenantry volume ls
    docker exec writer touch /data/stop
    note "The writer exited with $(docker wait writer). A new container reads what it wrote:"
    docker run --rm --network none --volume ledger:/data busybox cat /data/lines | awk '
        $1 != NR { missing++ }
        NR > 1 && $2 - last > pause { pause = $2 - last }
        { last = $2 }
        END { printf "%d lines, %d out of sequence, longest pause %.2f s\n", NR, missing, pause }'
}
