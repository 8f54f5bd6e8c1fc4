# shellcheck shell=bash
# tenantry-qos, governing the pool "rbd" and the tenants' pools.
part qos ceph

qos_conf() {
    printf '[client.tenantry]\ntenantry qos pools = rbd\n'
}

qos_start() {
    spawn_plugin qos tenantry-qos
}
