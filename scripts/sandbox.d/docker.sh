# shellcheck shell=bash
# A Docker engine with no network, and the volume driver. Both need root.
#
# The engine runs in a mount namespace where $SANDBOX/dockerd/run is /run, so it finds our driver in
# /run/docker/plugins and nothing of the host's own Docker. Volumes are mounted under
# $SANDBOX/mounts, a shared mount, which is how they reach that namespace.
if ((EUID == 0)); then
    part dockerd
    part docker-volume ceph dockerd
else
    extra_part dockerd
    extra_part docker-volume ceph dockerd
fi

dockerd_env() { echo "DOCKER_HOST=unix://$SANDBOX/run/docker.sock"; }

docker-volume_conf() {
    cat <<CONF
[client.tenantry]
tenantry docker socket = $SANDBOX/run/plugins/tenantry.sock
tenantry docker root = $SANDBOX/mounts/volumes
CONF
}

sandbox_docker() { docker --host "unix://$SANDBOX/run/docker.sock" "$@"; }

dockerd_setup() {
    local dir=$SANDBOX/dockerd
    ((EUID == 0)) || die "Docker and its volumes need root"
    mkdir -p "$dir/run/docker/plugins" "$dir/image/bin" "$SANDBOX"/{mounts,run/plugins}
    if ! mountpoint -q "$SANDBOX/mounts"; then
        mount --bind "$SANDBOX/mounts" "$SANDBOX/mounts"
        mount --make-private "$SANDBOX/mounts"
        mount --make-shared "$SANDBOX/mounts"
    fi
    cp /bin/busybox "$dir/image/bin"
    "$dir/image/bin/busybox" --install "$dir/image/bin"
    cat >"$dir/daemon.json" <<JSON
{
  "hosts": ["unix://$SANDBOX/run/docker.sock"], "pidfile": "$dir/pid",
  "data-root": "$dir/data", "exec-root": "/run/docker", "deprecated-key-path": "$dir/key.json",
  "storage-driver": "vfs", "live-restore": true,
  "exec-opts": ["native.cgroupdriver=cgroupfs"], "cgroup-parent": "/tenantry-$PORT",
  "bridge": "none", "iptables": false, "ip-forward": false, "ip-masq": false
}
JSON
}

dockerd_start() {
    local dir=$SANDBOX/dockerd
    rm -f "$dir/pid"
    # An engine that knows volumes waits half a minute for each while their driver is away.
    if [[ ${action-} == up && -e $SANDBOX/ready/docker-volume ]] && ! all_alive docker-volume; then
        docker-volume_start
    fi
    # shellcheck disable=SC2016 # expanded in the new namespace
    spawn dockerd dockerd unshare --mount --propagation slave sh -ec '
        mount --bind "$1/run/plugins" "$1/dockerd/run/docker/plugins"
        mount --rbind "$1/dockerd/run" /run
        exec dockerd --config-file "$1/dockerd/daemon.json"' - "$SANDBOX"
    await dockerd sandbox_docker info
    if [[ -z $(sandbox_docker images --quiet busybox) ]]; then
        tar -C "$dir/image" -c . | sandbox_docker import - busybox >/dev/null
    fi
}

# Containers outlive the engine, and so do their shims. All of those have our folder as their /run,
# or are in our cgroup.
dockerd_remove() {
    local process group
    end_processes dockerd KILL
    find /sys/fs/cgroup -path "*/tenantry-$PORT/*" -name cgroup.procs -exec cat {} + 2>/dev/null |
        sort -u | xargs -r kill -KILL 2>/dev/null || true
    for process in /proc/[0-9]*; do
        [[ ! $process/root/run -ef $SANDBOX/dockerd/run ]] || kill -KILL "${process#/proc/}" 2>/dev/null || true
    done
    find /sys/fs/cgroup -depth -type d \( -path "*/tenantry-$PORT/*" -o -name "tenantry-$PORT" \) |
        while read -r group; do
            rmdir "$group" 2>/dev/null || { sleep 1 && rmdir "$group"; }
        done
    if [[ ${action-} == down ]] && mountpoint -q "$SANDBOX/mounts"; then
        docker-volume_remove # other drivers than the sandbox's mount there too
        umount --lazy "$SANDBOX/mounts"
    fi
}

docker-volume_start() { spawn_plugin docker-volume tenantry-docker; }

# Volumes' servers outlive the driver too. Each holds a lock in its volume's folder. They are killed
# first, so that unmounting never waits for a cluster that is gone.
docker-volume_remove() {
    local process
    end_processes docker-volume KILL
    for process in /proc/[0-9]*; do
        [[ -f $process/fd/4 ]] || continue
        [[ $(readlink "$process/fd/4") != "$SANDBOX"/mounts/*/server ]] || kill -KILL "${process#/proc/}"
    done
    findmnt --list --noheadings --output TARGET | { grep -F "$SANDBOX/mounts/" || true; } |
        while read -r mountpoint; do
            fsfreeze --unfreeze "$mountpoint" 2>/dev/null || true
            umount --lazy "$mountpoint"
        done
}
