# shellcheck shell=bash
# The placement daemon, which only proposes. Pools of the class "small" can be filled by hand.
part placement ceph

placement_conf() {
    cat <<CONF
[client.tenantry]
tenantry placement interval = 10s
[tenantry.pool-class.fast]
size = 10T
[tenantry.pool-class.small]
size = 32M
CONF
}

placement_start() {
    spawn_plugin placement tenantry-placement
}
