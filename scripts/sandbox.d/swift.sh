# shellcheck shell=bash
# Three independent one-replica Swift clusters. Their users are those that Swift's functional tests
# expect, and the shim's service identity. Each has its proxy on its first port, then the account,
# container and object servers, and memcached.

swift_port() {
    case $1 in
    swift-a) echo $((PORT + 10)) ;;
    swift-b) echo $((PORT + 20)) ;;
    swift-c) echo $((PORT + 30)) ;;
    esac
}

# swift_defaults PART PORT
# With one replica and no updater, a request that Swift gives up on in a busy moment is lost for good.
swift_defaults() {
    cat <<CONF
[DEFAULT]
swift_dir = $SANDBOX/$1
bind_ip = 127.0.0.1
bind_port = $2
workers = 0
user = $(id -un)
log_level = ERROR
conn_timeout = 60
node_timeout = 120
container_update_timeout = 120
CONF
}

swift_proxy_conf() {
    local filter port
    port=$(swift_port "$1")
    swift_defaults "$1" "$port"
    cat <<CONF
[pipeline:main]
pipeline = catch_errors gatekeeper healthcheck cache listing_formats bulk tempurl s3api tempauth copy slo dlo versioned_writes symlink proxy-server
[app:proxy-server]
use = egg:swift#proxy
account_autocreate = true
allow_account_management = true
[filter:tempauth]
use = egg:swift#tempauth
user_test_tester = testing .admin
user_test2_tester2 = testing2 .admin
user_test_tester3 = testing3
user_tenantry_service = $(<"$SANDBOX/service.key") .admin .reseller_admin
[filter:cache]
use = egg:swift#memcache
memcache_servers = 127.0.0.1:$((port + 4))
connect_timeout = 60
pool_timeout = 60
io_timeout = 60
[filter:versioned_writes]
use = egg:swift#versioned_writes
allow_versioned_writes = true
allow_object_versioning = true
CONF
    for filter in catch_errors gatekeeper healthcheck listing_formats bulk tempurl s3api copy slo dlo symlink; do
        printf '[filter:%s]\nuse = egg:swift#%s\n' "$filter" "$filter"
    done
}

swift_setup() {
    local dir=$SANDBOX/$1 port kind
    port=$(swift_port "$1")
    mkdir -p "$dir/node/d1" "$dir/cache"
    swift_proxy_conf "$1" >"$dir/proxy.conf"
    # One process builds all three rings: swift-ring-builder would start Python nine times.
    "$PYTHON" - "$dir" "$port" <<'RINGS'
import sys
from swift.common.ring import RingBuilder
for offset, kind in enumerate(("account", "container", "object"), 1):
    builder = RingBuilder(6, 1, 1)
    builder.add_dev({"region": 1, "zone": 1, "ip": "127.0.0.1", "port": int(sys.argv[2]) + offset,
                     "replication_ip": "127.0.0.1", "replication_port": int(sys.argv[2]) + offset,
                     "device": "d1", "weight": 1})
    builder.rebalance()
    builder.get_ring().save(f"{sys.argv[1]}/{kind}.ring.gz")
RINGS
    for kind in account container object; do
        port=$((port + 1))
        swift_defaults "$1" "$port" >"$dir/$kind.conf"
        cat >>"$dir/$kind.conf" <<CONF
devices = $dir/node
mount_check = false
fallocate_reserve = 0
log_requests = false
recon_cache_path = $dir/cache
[pipeline:main]
pipeline = healthcheck $kind-server
[filter:healthcheck]
use = egg:swift#healthcheck
[app:$kind-server]
use = egg:swift#$kind
CONF
    done
}

# The proxy starts last, so that the cluster is whole from the moment that it answers.
swift_start() {
    local port kind offset
    port=$(swift_port "$1")
    spawn "$1" "$1-memcached" memcached -u "$(id -un)" -l 127.0.0.1 -p $((port + 4)) -t 1 \
        -o no_lru_maintainer,no_lru_crawler
    for kind in account container object; do
        spawn "$1" "$1-$kind" "swift-$kind-server" "$SANDBOX/$1/$kind.conf" -v
    done
    for offset in 1 2 3; do
        await "$1" curl -sf "http://127.0.0.1:$((port + offset))/healthcheck"
    done
    spawn "$1" "$1-proxy" swift-proxy-server "$SANDBOX/$1/proxy.conf" -v
    await "$1" curl -sf "http://127.0.0.1:$port/healthcheck"
}

for letter in a b c; do
    part "swift-$letter"
    eval "swift-${letter}_setup() { swift_setup swift-$letter; }
          swift-${letter}_start() { swift_start swift-$letter; }
          swift-${letter}_env() { echo SWIFT_${letter^}=http://127.0.0.1:\$(swift_port swift-$letter); }"
done
