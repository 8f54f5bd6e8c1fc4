# shellcheck shell=bash
# Keystone, and a second proxy for swift-a and for swift-b that takes its tokens. Accounts there
# begin with KEY_. The catalog sends clients to the first of those proxies.
extra_part keystone swift-a swift-b

keystone_env() {
    echo "KEYSTONE=http://127.0.0.1:$((PORT + 39))/v3"
    echo "KEYSTONE_SWIFT_A=http://127.0.0.1:$(keystone_proxy_port swift-a)"
    echo "KEYSTONE_SWIFT_B=http://127.0.0.1:$(keystone_proxy_port swift-b)"
}

keystone_proxy_port() { echo $(($(swift_port "$1") + 5)); }

keystone_setup() {
    local cluster
    for cluster in swift-a swift-b; do
        swift_proxy_conf "$cluster" |
            sed -e "s/^bind_port = .*/bind_port = $(keystone_proxy_port $cluster)/" \
                -e 's/ s3api tempauth / authtoken keystoneauth /' >"$SANDBOX/keystone/$cluster.conf"
        cat >>"$SANDBOX/keystone/$cluster.conf" <<CONF
[filter:authtoken]
paste.filter_factory = keystonemiddleware.auth_token:filter_factory
www_authenticate_uri = http://127.0.0.1:$((PORT + 39))/v3
auth_url = http://127.0.0.1:$((PORT + 39))/v3
auth_type = password
username = swift
password = $(<"$SANDBOX/service.key")
project_name = tenantry
user_domain_id = default
project_domain_id = default
delay_auth_decision = true
cache = swift.cache
[filter:keystoneauth]
use = egg:swift#keystoneauth
reseller_prefix = KEY
CONF
    done
}

keystone_start() {
    local cluster
    spawn keystone keystone "$PYTHON" "$ROOT/scripts/sandbox.d/keystone_server.py" "$SANDBOX/keystone" \
        $((PORT + 39)) "$SANDBOX/service.key" "http://127.0.0.1:$(keystone_proxy_port swift-a)"
    for cluster in swift-a swift-b; do
        spawn keystone "keystone-$cluster" swift-proxy-server "$SANDBOX/keystone/$cluster.conf" -v
    done
    await keystone curl -sf "http://127.0.0.1:$((PORT + 39))/v3"
    for cluster in swift-a swift-b; do
        await keystone curl -sf "http://127.0.0.1:$(keystone_proxy_port $cluster)/healthcheck"
    done
}
