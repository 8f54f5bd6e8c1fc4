# shellcheck shell=bash
# tenantry-qos, governing the pool "rbd" and the tenants' pools. ceph-prometheus sets up the
# manager's module as an operator would who has more than 64 busy images.
part ceph-prometheus ceph
part qos ceph ceph-prometheus

ceph-prometheus_serving() {
    ceph mgr services | grep -q prometheus
}

ceph-prometheus_start() {
    ! ceph-prometheus_serving || return 0
    ceph config assimilate-conf -i - >/dev/null <<CONF
[mgr]
mgr/prometheus/server_addr = 127.0.0.1
mgr/prometheus/server_port = $((PORT + 5))
mgr/prometheus/cache = false
mgr/prometheus/rbd_stats_pools = *
CONF
    # Never let it listen on every address, as it would by default.
    [[ $(ceph config get mgr mgr/prometheus/server_addr) == 127.0.0.1 ]] || die "cannot configure the manager"
    ceph mgr module enable prometheus
    await ceph ceph-prometheus_serving
}

qos_conf() {
    printf '[client.tenantry]\ntenantry qos pools = rbd\n'
}

qos_start() {
    spawn_plugin qos tenantry-qos
}
